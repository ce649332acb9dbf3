import { isAscii, isUtf8 } from 'node:buffer'
import { checkCount, checkKeys, parseSize, type Size } from '../arguments.js'
import { andThen, type Eventually } from '../bytes.js'
import { bodyError, tooLarge } from '../errors.js'
import type { ReaderState } from '../feeds/reader-state.js'
import { charsetLabel, FORM_DATA, mediaTypeOf } from '../text/media-type.js'
import { MultipartScanner } from './multipart.js'
import { invalidPart, type PartHead, parseHead } from './part-head.js'

export interface FormOptions {
  /** The most bytes in one part. Only the body's limit by default. */
  partLimit?: Size | undefined
  /** The most bytes in all fields together. `'1mb'` by default, where they are put in `request.body`. */
  fieldLimit?: Size | undefined
  /** The most parts. 1000 by default. */
  maxParts?: number | undefined
}

export type FormLimits = Readonly<Record<keyof FormOptions, number>>

export const STREAMED_LIMITS: FormLimits = { partLimit: Infinity, fieldLimit: Infinity, maxParts: 1000 }

export function checkFormOptions(options: FormOptions, name: string, defaults: FormLimits): FormLimits {
  checkKeys(options, name, Object.keys(defaults))
  const { partLimit = defaults.partLimit, fieldLimit = defaults.fieldLimit, maxParts = defaults.maxParts } = options
  return {
    partLimit: parseSize(partLimit, `${name}.partLimit`),
    fieldLimit: parseSize(fieldLimit, `${name}.fieldLimit`),
    maxParts: maxParts === Infinity ? maxParts : checkCount(maxParts, `${name}.maxParts`),
  }
}

/** A part, as far as it has been read. */
export interface Entry {
  readonly index: number
  readonly head: PartHead
  /** The bytes of a head that is not ASCII. It has been read as UTF-8 or Latin-1, until the form's charset is known. */
  readonly foreignHead: Buffer | undefined
  /** Where the content begins in the body. */
  readonly start: number
  size: number
}

/** No name of a charset is longer. */
const LONGEST_LABEL = 64

/** The parts of a multipart body in turn, within limits. */
export class FormReader {
  /** The charset of the fields: that in a field named `_charset_`, or in the body's Content-Type. */
  label: string | undefined
  /** The most that each limit has been asked for. */
  readonly used: Record<keyof FormLimits, number> = { partLimit: 0, fieldLimit: 0, maxParts: 0 }
  private readonly state: ReaderState
  private readonly scanner: MultipartScanner
  private readonly limits: FormLimits
  private readonly needsNames: boolean
  private entry: Entry | undefined = undefined
  private stated = ''
  /** The first piece of a content, where that had to be looked at. */
  private peeked: Buffer | null = null

  constructor(state: ReaderState, type: string | undefined, limits: FormLimits) {
    this.state = state
    this.scanner = new MultipartScanner(state, type)
    this.limits = limits
    this.label = charsetLabel(type)
    this.needsNames = mediaTypeOf(type) === FORM_DATA
  }

  /** The next part, past what is left of this one, or `null` at the body's clean end. */
  async next(): Promise<Entry | null> {
    for (;;) {
      const skipping = this.skip() ?? this.state.paceOften()
      if (skipping !== undefined) await skipping
      const bytes = await this.scanner.nextHead()
      if (bytes === null) return null
      const entry = this.begin(bytes)
      // A browser sends a file input that was left empty as a file with no name and no bytes.
      if (entry.head.filename !== '') return entry
      this.peeked = await this.read()
      if (this.peeked !== null) return entry
    }
  }

  /** The next piece of this part, or `null` at its end. */
  read(): Eventually<Buffer | null> {
    const { peeked } = this
    this.peeked = null
    this.checkSizes()
    return peeked ?? andThen(this.scanner.read(), this.count)
  }

  /** Passes the rest of this part. A small one that is at hand takes no promise. */
  skip(): Promise<void> | undefined {
    if (this.entry === undefined) return undefined
    const first = this.read()
    const next = first === null || first instanceof Promise ? first : this.read()
    return next === null ? undefined : this.skipFrom(next)
  }

  private async skipFrom(reading: Eventually<Buffer | null>): Promise<void> {
    for (let piece = await reading; piece !== null; piece = await this.read()) await this.state.pace()
  }

  private begin(bytes: Buffer): Entry {
    const { index, position: start } = this.scanner
    const { maxParts } = this.limits
    if (++this.used.maxParts > maxParts) {
      const wording = { fault: `has more parts than the limit of ${maxParts}`, advice: 'Send fewer' }
      throw bodyError('BODY_TOO_LARGE', wording, { limit: maxParts, received: index + 1 })
    }
    const isPlain = isAscii(bytes)
    const head = parseHead(bytes.toString(!isPlain && isUtf8(bytes) ? 'utf8' : 'latin1'), index)
    if (head.name === undefined && this.needsNames) {
      throw invalidPart(index, 'has no name', 'Give it a Content-Disposition such as form-data; name="field"')
    }
    this.entry = { index, head, foreignHead: isPlain ? undefined : Buffer.from(bytes), start, size: 0 }
    return this.entry
  }

  private readonly count = (piece: Buffer | null): Buffer | null => {
    const { used } = this
    const entry = this.entry as Entry
    const { name, filename } = entry.head
    if (name === '_charset_' && filename === undefined) this.noteCharset(piece)
    if (piece === null) return null
    entry.size += piece.length
    used.partLimit = Math.max(used.partLimit, entry.size)
    if (filename === undefined) used.fieldLimit += piece.length
    this.checkSizes()
    return piece
  }

  private noteCharset(piece: Buffer | null): void {
    if (piece === null) this.label = this.stated.trim() || this.label
    this.stated =
      piece === null ? '' : (this.stated + piece.toString('latin1', 0, LONGEST_LABEL)).slice(0, LONGEST_LABEL)
  }

  private checkSizes(): void {
    const { used, limits } = this
    const { index } = this.scanner
    if (used.partLimit > limits.partLimit) {
      throw tooLarge(limits.partLimit, used.partLimit, { part: index })
    }
    if (used.fieldLimit > limits.fieldLimit)
      throw tooLarge(limits.fieldLimit, used.fieldLimit, 'The text of all fields')
  }
}
