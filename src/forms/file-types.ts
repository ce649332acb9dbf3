import { ignore } from '../bytes.js'
import { BodyError } from '../errors/errors.js'
import { overdueTurn } from '../feeds/turns.js'
import { load } from '../load.js'
import type { Extent } from '../spool/cursor.js'
import { type MediaTypes, mediaTypeOf } from '../text/media-type.js'
import { findMark } from '../text/unicode.js'

/** What this package uses of file-type, which is an optional peer. */
export interface FileType {
  fileTypeFromBlob(blob: never): Promise<{ mime: string } | undefined>
  readonly supportedMimeTypes: ReadonlySet<string>
}

export async function loadFileType(): Promise<FileType> {
  try {
    return await load('file-type', () => import('file-type'))
  } catch (cause) {
    if (!/MODULE_NOT_FOUND/.test((cause as NodeJS.ErrnoException).code ?? '')) throw cause
    throw new Error('contentMediaType needs the package file-type. Install it: npm install file-type@21', { cause })
  }
}

const SAMPLE = 4096

/** Formats that are text, with a signature that other text does not have by chance. A CSV file may well begin with BM. */
const SIGNED_TEXT = /^application\/(?:pdf|rtf|postscript|eps)$/
/** These are plain text too, and may be what the schema names otherwise: an SVG file is XML. */
const PLAIN_TEXT = /^text\/|^application\/(?:xml|pgp-encrypted)$|^model\/stl$/

/** The media type of a file by its bytes, or `undefined` if it is not among `allowed`. */
export async function allowedTypeOf(
  file: Extent,
  label: string,
  allowed: MediaTypes,
  fileType: FileType,
): Promise<string | undefined> {
  const [told, isText] = [await tell(file, fileType), looksLikeText(await slice(file, 0, SAMPLE))]
  const isPlain = told === undefined || (isText && !SIGNED_TEXT.test(told))
  if (told !== undefined && allowed.has(told) && (!isPlain || PLAIN_TEXT.test(told))) return told
  if (!isPlain) return undefined

  // XML needs no declaration, so it may have no signature either.
  const unsigned = allowed.ranges.filter(
    (type) => !type.includes('*') && (type === 'application/xml' || !fileType.supportedMimeTypes.has(type)),
  )
  const sent = mediaTypeOf(label)
  if (unsigned.includes(sent)) return sent
  return unsigned[0] ?? (allowed.ranges.includes('*/*') ? 'application/octet-stream' : undefined)
}

/**
 * Given a Blob, file-type jumps about in it, as it must to tell a docx from a zip. A real Blob would need a copy of the
 * file, and this has all that it asks of one. Pinned by test/forms/files.test.ts.
 */
async function tell(file: Extent, fileType: FileType): Promise<string | undefined> {
  const blob = {
    size: file.end - file.start,
    type: '',
    slice: (start: number, end: number) => ({
      async arrayBuffer(): Promise<ArrayBuffer> {
        await overdueTurn()
        return new Uint8Array(await slice(file, start, end)).buffer
      },
    }),
  }
  // A file that is damaged has no known type.
  const found = await fileType
    .fileTypeFromBlob(blob as never)
    .catch((error) => (error instanceof BodyError ? Promise.reject(error) : ignore()))
  return found ? mediaTypeOf(found.mime) : undefined
}

function slice({ spool, start, end }: Extent, from: number, to: number): Promise<Buffer> {
  return spool.copy(start + from, Math.min(start + to, end))
}

/** Text in any charset has no control characters but for white space, ESC, and the end-of-file mark of DOS. */
function looksLikeText(sample: Buffer): boolean {
  const charset = findMark(sample)?.charset
  const unit = charset?.newline.length ?? 1
  // The sample may end between the halves of a surrogate pair.
  const wide =
    unit === 1
      ? undefined
      : [sample, sample.subarray(0, -2)].map((bytes) => charset?.decode(bytes)).find((text) => typeof text === 'string')
  if (unit > 1 && wide === undefined) return false
  return [...(wide ?? sample.toString('latin1'))].every(
    (character) => character >= ' ' || '\t\n\f\r\x1a\x1b'.includes(character),
  )
}
