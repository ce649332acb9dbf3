import { ignore } from '../../core/bytes.js'
import { BodyError } from '../../core/errors/errors.js'
import type { ByteRange } from '../../core/rewind/cursor.js'
import { overdueTurn } from '../../core/stream/turns.js'
import { mediaTypeOf } from '../../core/text/media-type.js'
import { findMark } from '../../core/text/unicode.js'

// What a file's bytes show, at a cost that follows the file's size.

/** What this package uses of file-type, which is an optional peer. */
export interface FileTypeLibrary {
  fileTypeFromBlob(blob: never): Promise<Signature | undefined>
  readonly supportedMimeTypes: ReadonlySet<string>
  readonly supportedExtensions: ReadonlySet<string>
}

/** A format, such as `{ ext: 'jpg', mime: 'image/jpeg' }`. */
export interface Signature {
  readonly ext: string
  readonly mime: string
}

const GZIP = Buffer.of(0x1f, 0x8b, 0x08)
const ZIP = Buffer.from('PK\x03\x04')

/** Each read counts as at least this many bytes, as a step costs more than its bytes do. */
const LEAST_READ = 1024

/** Settles when the last zip in line has been looked at. */
let zips: Promise<unknown> = Promise.resolve()

export async function signatureOf(
  file: ByteRange,
  head: Buffer,
  library: FileTypeLibrary,
): Promise<Signature | undefined> {
  // file-type would inflate up to 16 MB, only to tell a .tar.gz from a .gz. Both are application/gzip.
  if (startsWith(head, GZIP)) return { ext: 'gz', mime: 'application/gzip' }
  if (!startsWith(head, ZIP)) return askLibrary(file, head, library)
  // It inflates a megabyte from a zip of a kilobyte, so zips take turns. Each is whole by now, and waits for no sender.
  const signature = zips.then(() => askLibrary(file, head, library))
  zips = signature.then(ignore, ignore)
  return signature
}

/** A binary STL file has no signature. It has 80 bytes of anything, a count of triangles, and 50 bytes for each. */
export function isBinaryStl({ start, end }: ByteRange, head: Buffer): boolean {
  return head.length >= 84 && end - start === 84 + 50 * head.readUInt32LE(80)
}

/**
 * Given a Blob, file-type jumps about in it, as it must to tell a docx from a zip. A real Blob would need a copy of the
 * file, and this has all that it asks of one. Pinned by test/formats/forms/files.test.ts and file-types.test.ts.
 */
async function askLibrary(file: ByteRange, head: Buffer, library: FileTypeLibrary): Promise<Signature | undefined> {
  const isZip = startsWith(head, ZIP)
  const size = file.end - file.start
  // It may read the same megabyte again for each entry of a zip.
  let budget = 256 * LEAST_READ + 128 * size
  const read = async (start: number, end: number): Promise<ArrayBuffer> => {
    await overdueTurn()
    const bytes = end <= head.length ? head.subarray(start, end) : await slice(file, start, end)
    budget -= Math.max(LEAST_READ, bytes.length)
    // After an ID3 tag it begins again, and would inflate what it finds there.
    const isHidden = !isZip && (startsWith(bytes, GZIP) || startsWith(bytes, ZIP))
    if (budget < 0 || isHidden) throw new Error('The file has used up its budget')
    return new Uint8Array(bytes).buffer
  }
  const blob = { size, type: '', slice: (start: number, end: number) => ({ arrayBuffer: () => read(start, end) }) }
  // A file that is damaged has no known type.
  const found = await library
    .fileTypeFromBlob(blob as never)
    .catch((error) => (error instanceof BodyError ? Promise.reject(error) : ignore()))
  if (budget < 0) return isZip ? { ext: 'zip', mime: 'application/zip' } : undefined
  // For a docx, `mime` is a slice of an inflated text, and would keep all of that alive.
  return found ? { ext: found.ext, mime: Buffer.from(mediaTypeOf(found.mime)).toString() } : undefined
}

function startsWith(bytes: Buffer, start: Buffer): boolean {
  return start.every((byte, at) => bytes[at] === byte)
}

export function slice({ spool, start, end }: ByteRange, from: number, to: number): Promise<Buffer> {
  return spool.copy(start + from, Math.min(start + to, end))
}

/** The start of a file as text, good enough to look for ASCII in. `undefined` for UTF-16 that is not valid. */
export function sampleText(sample: Buffer): string | undefined {
  const mark = findMark(sample)
  const bytes = sample.subarray(mark?.bytes.length)
  if (mark === undefined || mark.charset.newline.length === 1) return bytes.toString('latin1')
  // The sample may end between the halves of a surrogate pair.
  return [bytes, bytes.subarray(0, -2)].map((cut) => mark.charset.decode(cut)).find((text) => typeof text === 'string')
}

/** Text in any charset has no control characters but for white space, ESC, and the end-of-file mark of DOS. */
export function looksLikeText(text: string | undefined): boolean {
  // biome-ignore lint/suspicious/noControlCharactersInRegex: they are what it looks for
  return text !== undefined && !/[\0-\x08\x0b\x0e-\x19\x1c-\x1f]/.test(text)
}
