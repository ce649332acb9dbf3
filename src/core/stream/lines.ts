import { EMPTY, type Eventually } from '../bytes.js'
import { bodyError } from '../errors/errors.js'
import { decodeTogether } from '../text/charset.js'
import { type Charset, decodeStrictly } from '../text/unicode.js'
import { asciiLength, chooseCharset, detectCharset, isUndecided } from './detect-charset.js'
import { END } from './iterate.js'
import type { ReaderState } from './reader-state.js'
import { find } from './scan.js'

const LF = 0x0a
const CR = 0x0d

/** Up to this many bytes are decoded in one call, a "run". Cutting lines from that string is what makes them cheap. */
const RUN = 64 * 1024

/** The one escape of ISO-2022-JP that holds past the end of a line. */
const ROMAN = Buffer.from('\x1b(J')

/** How far the lines of one reader have come. A later loop on that reader goes on from here. */
interface LineCount {
  /** How many lines have been consumed since the reader's start, or its last seek. */
  line: number
  /** The kind of line end, which the first line decides. */
  lineEnd: 'lf' | 'cr' | undefined
  /** The position after the last CR that ended a line. */
  afterCr: number
  seeks: number
}

const lineCounts = new WeakMap<ReaderState, LineCount>()

export class LineScanner {
  private readonly state: ReaderState
  private readonly count: LineCount
  private readonly limit: number
  private readonly isJson: boolean
  private run = ''
  private runAt = 0
  /** Whether each character of the run is one byte. */
  private runMatchesBytes = false
  /** Where the window stood after the last line. If another call has moved it, the run is stale. */
  private buffer: Buffer = EMPTY
  private bufferAt = 0
  /** Up to this position a run is known not to decode as one, so its lines are taken singly. */
  private singlyUntil = 0
  private isRoman = false

  constructor(state: ReaderState, limit: number, isJson = false) {
    this.isJson = isJson
    this.state = state
    this.limit = limit
    this.count = lineCounts.get(state) ?? { line: 0, lineEnd: undefined, afterCr: -1, seeks: state.seeks }
    lineCounts.set(state, this.count)
  }

  /** The number of the line that was given last. */
  get line(): number {
    return this.count.line
  }

  next(): Eventually<string | typeof END> {
    const { window } = this.state
    const isFresh = this.runAt < this.run.length && window.buffer === this.buffer && window.at === this.bufferAt
    return isFresh && this.count.seeks === this.state.seeks ? this.cutFromRun() : this.scan()
  }

  /** Passes a line that is over the limit, and holds none of it. */
  async skipLine(): Promise<void> {
    const { state } = this
    const { window } = state
    const charset = state.origin.charset as Charset
    const unit = charset.newline.length
    const first = (): number | undefined => unitAt(window.buffer, window.at, charset)
    const endsLine = (code: number | undefined): boolean => code === LF || (code === CR && this.count.lineEnd === 'cr')
    while ((await state.fill(unit)) && !endsLine(first())) {
      for (let left = Math.min(window.length, RUN); left >= unit && !endsLine(first()); left -= unit)
        state.advance(unit)
      await state.pace()
    }
    const code = window.length < unit ? undefined : first()
    state.advance(Math.min(unit, window.length))
    if (code === CR) this.count.afterCr = state.position
    // A first line that is too long has left it open whether a lone CR ends lines.
    if (++this.count.line === 1 && code === LF) this.count.lineEnd = 'lf'
  }

  /** Nobody has counted the lines that a seek has passed, so numbers start again at 1. */
  private noteSeek(): void {
    const { count, state } = this
    if (count.seeks === state.seeks) return
    Object.assign(count, { line: 0, afterCr: -1, seeks: state.seeks })
    this.singlyUntil = 0
    if (state.position === 0) count.lineEnd = undefined
  }

  private cutFromRun(): string {
    const { window } = this.state
    const start = this.runAt
    const end = this.run.indexOf('\n', start)
    const bytes = this.runMatchesBytes ? end - start : window.buffer.indexOf(LF, window.at) - window.at
    const cr = end > start && this.run.charCodeAt(end - 1) === CR ? 1 : 0
    this.checkLength(bytes - cr)
    this.count.line++
    this.state.advance(bytes + 1)
    this.runAt = end + 1
    this.bufferAt = window.at
    return this.run.slice(start, end - cr)
  }

  private async scan(): Promise<string | typeof END> {
    const { state } = this
    const { window } = state
    this.noteSeek()
    const charset = (state.position > 0 && state.origin.charset) || (await detectCharset(state, this.isJson))
    await state.pace()
    if (this.count.lineEnd === 'cr') return this.scanToCr(charset)

    const unit = charset.newline.length
    const index = await find(state, charset.newline, this.limit + unit, unit)
    if (index === -1 && window.length === 0) return END
    const endsWithCr = index >= unit && unitAt(window.buffer, window.at + index - unit, charset) === CR
    const length = index === -1 ? window.length : index - (endsWithCr ? unit : 0)
    // The first line decides: with no LF before the end or the limit, a lone CR ends lines, as on old Macs.
    this.count.lineEnd ??= index === -1 || length > this.limit ? 'cr' : 'lf'
    if (this.count.lineEnd === 'cr') return this.scanToCr(charset)
    if (index !== -1 && unit === 1 && this.decodeRun(index, charset)) return this.cutFromRun()
    return this.takeLine(length, index === -1 ? length : index + unit, charset)
  }

  /** Here CR, LF and CRLF each end a line. */
  private async scanToCr(charset: Charset): Promise<string | typeof END> {
    const { state } = this
    const { window } = state
    const unit = charset.newline.length
    for (let at = 0; at <= this.limit; at += unit) {
      if (window.length < at + unit && !(await state.fill(at + unit))) break
      const code = unitAt(window.buffer, window.at + at, charset)
      if (code !== CR && code !== LF) continue
      // A line is given as soon as its CR has come. If an LF follows, the next call finds it here and skips it.
      if (code === LF && at === 0 && state.position === this.count.afterCr) {
        state.advance(unit)
        return this.scanToCr(charset)
      }
      if (code === CR) this.count.afterCr = state.position + at + unit
      return this.takeLine(at, at + unit, charset)
    }
    return window.length === 0 ? END : this.takeLine(window.length, window.length, charset)
  }

  private takeLine(length: number, withEnd: number, charset: Charset): Eventually<string> {
    const { state } = this
    this.checkLength(length)
    const bytes = state.window.view(length)
    const ascii = isUndecided(charset) ? asciiLength(bytes) : length
    if (ascii < length)
      return chooseCharset(state, charset, ascii).then((chosen) => this.takeLine(length, withEnd, chosen))

    const lead = this.isRoman && bytes[0] !== ROMAN[0] ? ROMAN : EMPTY
    const whole = lead === EMPTY ? bytes : Buffer.concat([lead, bytes])
    const span = {
      start: state.position - lead.length,
      row: { line: this.count.line + 1 },
      isLast: length === withEnd,
    }
    const line = decodeStrictly(charset, whole, span)
    if (charset.isStateful) this.isRoman = whole.includes(ROMAN, whole.lastIndexOf(ROMAN[0] as number))
    state.advance(withEnd)
    this.count.line++
    return line
  }

  private decodeRun(firstEnd: number, charset: Charset): boolean {
    const { window, position } = this.state
    if (position < this.singlyUntil) return false
    const ahead = window.view(firstEnd + RUN)
    const length = (isUndecided(charset) ? ahead.subarray(0, asciiLength(ahead)) : ahead).lastIndexOf(LF) + 1
    if (length === 0) return false
    const run = decodeTogether(charset, window.view(length))
    if (run === undefined) {
      this.singlyUntil = position + length
      return false
    }
    this.run = run
    this.runAt = 0
    this.runMatchesBytes = run.length === length
    this.buffer = window.buffer
    return true
  }

  private checkLength(length: number): void {
    const line = this.count.line + 1
    const limit = this.limit
    if (length <= limit) return
    const { buffer, at } = this.state.window
    const isArray = this.isJson && line === 1 && buffer[at] === 0x5b
    const advice = isArray
      ? 'It looks like a JSON array. Send NDJSON, with one value on each line'
      : 'Send shorter lines'
    const messageParts = { subject: { line }, fault: `is longer than the limit of ${limit} bytes`, advice }
    throw bodyError('BODY_TOO_LARGE', messageParts, { limit, received: limit + 1 })
  }
}

/** The code unit at `at`. */
function unitAt(bytes: Buffer, at: number, { newline }: Charset): number | undefined {
  if (newline.length === 1) return bytes[at]
  return newline[0] === LF ? bytes.readUIntLE(at, newline.length) : bytes.readUIntBE(at, newline.length)
}
