import { isAscii, isUtf8 } from 'node:buffer'
import { andThen, type Eventually } from '../../core/bytes.js'
import { tooLarge } from '../../core/errors/errors.js'
import type { FormLimits } from '../../core/format-settings.js'
import type { ReaderState } from '../../core/stream/reader-state.js'
import { charsetLabel, FORM_DATA, mediaTypeOf } from '../../core/text/media-type.js'
import { isFile } from './is-file.js'
import { headsLimit, tooManyParts, tooMuchText } from './limits.js'
import { type Head, invalidPart, parseHead } from './part-head.js'
import { MultipartScanner } from './scanner.js'

/** A part, as far as it has been read. */
export interface PartInfo {
  readonly index: number
  readonly head: Head
  /** The bytes of a head that is not ASCII. It has been read as UTF-8 or Latin-1, until the form's charset is known. */
  readonly foreignHead: Buffer | undefined
  /** Where the content begins in the body. */
  readonly start: number
  size: number
  /** If not, its bytes count as the text of a field. */
  isFile: boolean
  /** A file input that was left empty. Only an `Inspect` is shown such a part. */
  isLeftEmpty: boolean
}

/** Looks at each part when its head has come. It may set `isFile`, throw, and give a check for the part's size so far. */
export type Inspect = (entry: PartInfo, form: FormReader) => ((size: number) => void) | undefined

/** For a part that is taken for text, though its type says otherwise. */
export const NAME_THE_FILE = 'If it is a file, give it a filename'

/** Parsing a longer head takes so long that each is worth a look at the clock. */
const LONG_HEAD = 1024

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
  private readonly inspect: Inspect | undefined
  private entry: PartInfo | undefined = undefined
  private checkPart: ReturnType<Inspect> = undefined
  private headBytes = 0
  private stated = ''
  /** The first piece of a content, where that had to be looked at. */
  private peeked: Buffer | null = null

  constructor(state: ReaderState, type: string | undefined, limits: FormLimits, inspect?: Inspect) {
    this.inspect = inspect
    this.state = state
    this.scanner = new MultipartScanner(state, type)
    this.limits = limits
    this.label = charsetLabel(type)
    this.needsNames = mediaTypeOf(type) === FORM_DATA
  }

  /** The next part, past what is left of this one, or `null` at the body's clean end. */
  async next(): Promise<PartInfo | null> {
    for (;;) {
      const skipping = this.skip() ?? this.state.paceOften()
      if (skipping !== undefined) await skipping
      const reading = this.scanner.nextHead()
      const bytes = reading instanceof Promise ? await reading : reading
      if (bytes === null) return null
      if (bytes.length > LONG_HEAD) await this.state.pace()
      const entry = this.begin(bytes)
      // A browser sends a file input that was left empty as a file with no name and no bytes. .NET sends an empty form
      // as one part with no head and no bytes.
      if (entry.head.filename === '' || (bytes.length === 0 && this.needsNames)) {
        this.peeked = await this.scanner.read()
        entry.isLeftEmpty = this.peeked === null
      }
      if (entry.isLeftEmpty) {
        this.inspect?.(entry, this)
        continue
      }
      if (entry.head.name === undefined && this.needsNames) {
        throw invalidPart(entry.index, 'has no name', 'Give it a Content-Disposition such as form-data; name="field"')
      }
      this.checkPart = this.inspect?.(entry, this)
      return entry
    }
  }

  /** The next piece of this part, or `null` at its end. */
  read(): Eventually<Buffer | null> {
    const { peeked } = this
    this.peeked = null
    this.checkSizes()
    return andThen(peeked ?? this.scanner.read(), (piece) => this.count(piece))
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

  private begin(bytes: Buffer): PartInfo {
    const { index, position: start } = this.scanner
    if (++this.used.maxParts > this.limits.maxParts) throw tooManyParts(this.limits.maxParts)
    this.headBytes += bytes.length
    if (this.headBytes > headsLimit(index + 1)) {
      throw tooLarge(
        headsLimit(index + 1),
        this.headBytes,
        'The text of all part headers',
        'Send fewer or shorter ones',
      )
    }
    const isPlain = isAscii(bytes)
    const head = parseHead(bytes.toString(!isPlain && isUtf8(bytes) ? 'utf8' : 'latin1'), index)
    this.entry = {
      index,
      head,
      foreignHead: isPlain ? undefined : Buffer.from(bytes),
      start,
      size: 0,
      isFile: isFile(head, this.needsNames ? 'either' : 'field'),
      isLeftEmpty: false,
    }
    return this.entry
  }

  private count(piece: Buffer | null): Buffer | null {
    const { used } = this
    const entry = this.entry as PartInfo
    const { name, filename } = entry.head
    if (name === '_charset_' && filename === undefined) this.noteCharset(piece)
    if (piece === null) return null
    entry.size += piece.length
    used.partLimit = Math.max(used.partLimit, entry.size)
    if (!entry.isFile) used.fieldLimit += piece.length
    this.checkPart?.(entry.size)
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
    if (used.fieldLimit <= limits.fieldLimit) return
    const { head } = this.entry as PartInfo
    const lacksFilename = head.filename === undefined && isFile(head, 'either')
    const advice = lacksFilename ? `The part at index ${index} counts as text. ${NAME_THE_FILE}` : undefined
    throw tooMuchText(limits.fieldLimit, used.fieldLimit, advice)
  }
}
