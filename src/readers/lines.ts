import { andThen, EMPTY, type Eventually } from '../bytes.js'
import { BodyError } from '../errors.js'
import { charsetFor } from '../text/charset.js'
import { parseJson, STRICT_JSON } from '../text/json.js'
import { charsetLabel } from '../text/media-type.js'
import type { Check } from '../text/schema.js'
import { type Charset, decodeStrictly, findMark, mayStartMark, UTF8 } from '../text/unicode.js'
import { END, type Step } from './iterate.js'
import type { ReaderState } from './reader-state.js'
import { find } from './scan.js'

const [LF, CR] = [0x0a, 0x0d]

/** The most UTF-8 that is decoded in one call. Lines are then cut from that string, which is what makes them cheap. */
const RUN = 64 * 1024

export class LineScanner {
  /** The number of the line that was read last. */
  number = 0
  private readonly state: ReaderState
  private readonly limit: number
  private run = ''
  private runAt = 0
  private runIsAscii = false
  /** Where the window stood after the last line. If another call has moved it, the run is stale. */
  private buffer: Buffer = EMPTY
  private bufferAt = 0
  /** Up to this position a run is known not to decode, so lines are taken singly until the bad one. */
  private singlyUntil = 0

  constructor(state: ReaderState, limit: number) {
    this.state = state
    this.limit = limit
  }

  next(): Eventually<string | typeof END> {
    const { window } = this.state
    const isFresh = this.runAt < this.run.length && window.buffer === this.buffer && window.at === this.bufferAt
    return isFresh ? this.cutFromRun() : this.scan()
  }

  private cutFromRun(): string {
    const { window } = this.state
    const start = this.runAt
    const end = this.run.indexOf('\n', start)
    const bytes = this.runIsAscii ? end - start : window.buffer.indexOf(LF, window.at) - window.at
    const cr = end > start && this.run.charCodeAt(end - 1) === CR ? 1 : 0
    this.count(bytes - cr)
    this.state.advance(bytes + 1)
    this.runAt = end + 1
    this.bufferAt = window.at
    return this.run.slice(start, end - cr)
  }

  private async scan(): Promise<string | typeof END> {
    const state = this.state
    if (state.position === 0 || state.charset === undefined) state.charset = await findCharset(state)
    const { charset, window } = state
    const unit = charset.newline.length
    const index = await find(state, charset.newline, this.limit + unit, unit)
    if (index === -1 && window.length === 0) return END
    if (index !== -1 && charset === UTF8 && this.decodeRun(index)) return this.cutFromRun()

    let length = index === -1 ? window.length : index
    if (index >= unit && isCr(window.view(index).subarray(-unit), charset)) length -= unit
    this.count(length)
    const line = decodeStrictly(charset, window.view(length), state.position, this.number)
    state.advance(index === -1 ? length : index + unit)
    return line
  }

  private decodeRun(firstEnd: number): boolean {
    const { window, position } = this.state
    if (position < this.singlyUntil) return false
    const length = window.view(firstEnd + RUN).lastIndexOf(LF) + 1
    const run = UTF8.decode(window.view(length))
    if (typeof run !== 'string') {
      this.singlyUntil = position + length
      return false
    }
    this.run = run
    this.runAt = 0
    this.runIsAscii = run.length === length
    this.buffer = window.buffer
    return true
  }

  private count(length: number): void {
    const line = ++this.number
    const limit = this.limit
    if (length <= limit) return
    throw new BodyError(
      'BODY_TOO_LARGE',
      `Line ${line} is longer than the limit of ${limit} bytes. End lines with LF or CRLF, or raise the limit.`,
      { limit, received: limit + 1, line },
    )
  }
}

function isCr(unit: Buffer, { newline }: Charset): boolean {
  return newline.every((byte, index) => unit[index] === (byte === LF ? CR : 0))
}

/** Consumes a byte-order mark if there is one. It waits for more than one byte only if the first could start a mark. */
async function findCharset(state: ReaderState): Promise<Charset> {
  const { window } = state
  await state.fill(1)
  if (state.position === 0 && mayStartMark(window.buffer[window.at])) {
    await state.fill(4)
    const mark = findMark(window.view(4))
    if (mark !== undefined) {
      state.advance(mark.bytes.length)
      return mark.charset
    }
  }
  return charsetFor(charsetLabel(state.feed.text?.type), window.view(1))
}

const BLANK = /^[ \t\r]*$/

export function ndjsonStep(state: ReaderState, limit: number, check: Check): Step<unknown> {
  const lines = new LineScanner(state, limit)
  const rules = state.feed.text?.json ?? STRICT_JSON

  const parse = (line: string | typeof END): Eventually<unknown> => {
    if (line === END) return END
    if (BLANK.test(line)) return skipBlanks()
    return check(parseJson(line, rules, lines.number), { line: lines.number })
  }
  const skipBlanks = async (): Promise<unknown> => {
    for (;;) {
      const line = await lines.next()
      if (line === END || !BLANK.test(line)) return parse(line)
    }
  }
  return () => andThen(lines.next(), parse)
}
