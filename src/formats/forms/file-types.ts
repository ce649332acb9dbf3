import { load } from '../../core/load.js'
import { isOlderThan } from '../../core/peers.js'
import type { ByteRange } from '../../core/rewind/cursor.js'
import { type MediaTypes, mediaTypeOf } from '../../core/text/media-type.js'
import {
  type FileTypeLibrary,
  isBinaryStl,
  looksLikeText,
  type Signature,
  sampleText,
  signatureOf,
  slice,
} from './signatures.js'
import { containerOf, hasSignature, isBinaryName, isNameOf, type MimeDb, ownTextTestOf } from './type-names.js'

export async function loadFileTypes(): Promise<FileTypes> {
  const advice = 'Install it: npm install file-type@21'
  const library: FileTypeLibrary = await load('file-type', importFileType).catch((cause) => {
    if (!/MODULE_NOT_FOUND/.test((cause as NodeJS.ErrnoException).code ?? '')) throw cause
    throw new Error(`contentMediaType needs the package file-type. ${advice}`, { cause })
  })
  // Older versions inflate a zip without a limit. In a bundle, only the formats that it knows show its age.
  if (isOlderThan('file-type', '21.3.4') || !library.supportedExtensions?.has('jmp')) {
    throw new Error(`contentMediaType needs file-type 21.3.4 or later, and the app has an older one. ${advice}`)
  }
  const { default: db } = await load('mime-db', () => import('mime-db'))
  return new FileTypes(library, db)
}

/** A bundler fails on a package that it cannot find, unless the `import` has a `catch`. */
function importFileType(): Promise<FileTypeLibrary> {
  return import('file-type').catch((error) => Promise.reject(error))
}

/** How much of a file shows whether it is text, and how much may stand ahead of the root of an SVG picture. */
const [SAMPLE, LONG_SAMPLE] = [4096, 64 * 1024]

/** Formats that are text, with a signature that other text does not have by chance. A CSV file may well begin with BM. */
const SIGNED_TEXT = /^application\/(?:pdf|rtf|postscript|eps)$/
/** These are plain text too, and may be what the schema names otherwise: an SVG file is XML. */
const PLAIN_TEXT = /^text\/|^application\/(?:xml|pgp-encrypted)$|^model\/stl$/

const STL: Signature = { ext: 'stl', mime: 'model/stl' }

export interface TypeVerdict {
  /** The file's type, by a name that the schema allows. `undefined` if it allows none. */
  readonly allowed: string | undefined
  /** What the file is, for an error's message. */
  readonly found: string
}

/** Says whether a file's bytes are of an allowed type. */
export class FileTypes {
  private readonly library: FileTypeLibrary
  private readonly db: MimeDb
  private readonly unsigned = new WeakMap<MediaTypes, string[]>()

  constructor(library: FileTypeLibrary, db: MimeDb) {
    this.library = library
    this.db = db
  }

  /** The sender's `label` only chooses among the allowed names that fit the bytes. */
  async judge(file: ByteRange, label: string, types: MediaTypes): Promise<TypeVerdict> {
    const head = await slice(file, 0, SAMPLE)
    const [signature, text, sent] = [await signatureOf(file, head, this.library), sampleText(head), mediaTypeOf(label)]
    const isText = looksLikeText(text)
    const isSigned = signature !== undefined && (!isText || SIGNED_TEXT.test(signature.mime))
    const told = isSigned || PLAIN_TEXT.test(signature?.mime ?? '') ? signature : undefined
    const found = told?.mime ?? (head.length === 0 ? 'empty' : isText ? 'text' : 'of no known type')
    if (told !== undefined && types.has(told.mime)) return { allowed: told.mime, found }
    const unknown = this.unsignedOf(types)
    if (isSigned) {
      const container = signature.ext === 'jar' ? 'zip' : signature.ext
      const inside = unknown.filter((name) => containerOf(name, this.db) === container)
      return {
        allowed: this.otherName(signature, sent, types) ?? inside.find((name) => name === sent) ?? inside[0],
        found,
      }
    }
    const stl = isBinaryStl(file, head) ? this.otherName(STL, sent, types) : undefined
    if (stl !== undefined) return { allowed: stl, found }

    const names = unknown.filter((name) => containerOf(name, this.db) === undefined)
    const start = names.some(ownTextTestOf) ? sampleText(await slice(file, 0, LONG_SAMPLE)) : text
    // A browser shows markup whatever control characters it has, so those do not make it a picture.
    const mayBeText = isText || /^\s*</.test(text ?? '')
    const fitting = names.filter((name) => ownTextTestOf(name)?.(start ?? '') ?? !(mayBeText && isBinaryName(name)))
    const fallback = types.ranges.includes('*/*') ? 'application/octet-stream' : undefined
    return { allowed: fitting.find((name) => name === sent) ?? fitting[0] ?? fallback, found }
  }

  /** `image/jpg` for a JPEG file. Under `audio/*`, only a label can say that a WebM file is sound. */
  private otherName(signature: Signature, sent: string, types: MediaTypes): string | undefined {
    const labelled =
      /^audio\//.test(sent) && Object.hasOwn(this.db, sent) && types.has(sent) ? [Buffer.from(sent).toString()] : []
    const own = types.has(signature.mime) ? [signature.mime] : []
    const names = [...own, ...types.ranges.filter((name) => name === sent), ...labelled, ...types.ranges]
    return names.find((name) => isNameOf(name, signature, this.db))
  }

  /** The allowed names whose files have no signature of their own, such as `text/csv`. A range such as `text/*` names none. */
  private unsignedOf(types: MediaTypes): string[] {
    const { supportedMimeTypes, supportedExtensions } = this.library
    const isUnsigned = (name: string): boolean =>
      !name.includes('*') && !hasSignature(name, supportedMimeTypes, supportedExtensions, this.db)
    const names = this.unsigned.get(types) ?? types.ranges.filter(isUnsigned)
    this.unsigned.set(types, names)
    return names
  }
}
