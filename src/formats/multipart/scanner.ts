import { andThen, type Eventually } from '../../core/bytes.js'
import { type BodyError, bodyError, tooLarge } from '../../core/errors/errors.js'
import type { ReaderState } from '../../core/stream/reader-state.js'
import { mediaTypeOf, parameterOf } from '../../core/text/media-type.js'
import { invalidPart } from './part-head.js'

const [TAB, LF, CR, SPACE, HYPHEN] = [0x09, 0x0a, 0x0d, 0x20, 0x2d]

const LONGEST_HEAD = 16 * 1024
/** RFC 2046 allows 70, and some senders take more. */
const LONGEST_BOUNDARY = 250
const LONGEST_PADDING = 1024
/** The most bytes that are searched at a time. */
const STEP = 128 * 1024

/** What follows the text of a boundary, where that is not yet known to be the rest of its line. */
const [CONTENT, UNKNOWN] = [-1, -2]

/**
 * Cuts a multipart body into heads and contents (RFC 2046, section 5.1.1), and gives meaning to neither. Only what
 * may be the start of a boundary is held back, so a piece of content is a view of the bytes as they came.
 */
export class MultipartScanner {
  /** The part that is being read, from 0. */
  index = -1
  private readonly state: ReaderState
  /** What ends a content. The first boundary shows which line end stands in front of the others. */
  private delimiter: Buffer
  private isInContent = true
  private isClosed = false
  private hasEnded = false
  /** Whether this content has had a closing boundary with other bytes straight after it. */
  private sawFalseClose = false
  /** The length of the empty line after a head. It stays in the window, as it may be that of a delimiter too. */
  private lead = 0

  constructor(state: ReaderState, type: string | undefined) {
    if (!mediaTypeOf(type).startsWith('multipart/')) throw invalid('is not multipart', 'Send multipart/form-data')
    const boundary = parameterOf(type, 'boundary') ?? ''
    if (boundary === '' || boundary.length > LONGEST_BOUNDARY) {
      const fault = boundary === '' ? 'no boundary' : `a boundary of more than ${LONGEST_BOUNDARY} characters`
      throw invalid(`has ${fault} in its Content-Type`, 'Let the library that writes the form set that header')
    }
    this.state = state
    this.delimiter = Buffer.from(`--${boundary}`, 'latin1')
  }

  /** Where the content that is next to be read begins. */
  get position(): number {
    return this.state.position + this.lead
  }

  /** Once a content has been read to its end, the bytes of the next head, or `null` at the body's clean end. */
  nextHead(): Eventually<Buffer | null> {
    return this.index === -1 ? this.skipPreamble().then(() => this.passToHead()) : this.passToHead()
  }

  /** The next piece of the content, or `null` at its boundary. */
  read(): Eventually<Buffer | null> {
    const piece = this.isInContent ? this.cut() : null
    if (piece !== undefined) return piece
    return andThen(this.state.fill(this.state.window.length + 1), (more) => {
      this.hasEnded = !more
      return this.read()
    })
  }

  /** A boundary in the middle of a line would make a preamble of the first part, which would be lost in silence. */
  private async skipPreamble(): Promise<void> {
    let isAtLineStart = true
    for (let piece = await this.read(); piece !== null; piece = await this.read()) {
      const isMark = piece.at(-1) === 0xbf && this.state.position === 3
      isAtLineStart = piece.at(-1) === LF || isMark
      await this.state.pace()
    }
    if (!isAtLineStart) throw invalid('has other text ahead of its first boundary, on the same line', 'Remove it')
  }

  private passToHead(): Eventually<Buffer | null> {
    this.isInContent = true
    this.index++
    return this.isClosed ? this.skipEpilogue() : this.readHead(0)
  }

  /** The epilogue is searched too, so that no part in it is lost in silence. */
  private async skipEpilogue(): Promise<null> {
    while (!this.hasEnded || this.state.window.length > 0) {
      this.isInContent = true
      await this.read()
      await this.state.pace()
    }
    return null
  }

  /** `from` is the start of the first line that has not been seen whole. */
  private readHead(from: number): Eventually<Buffer> {
    const { state, index } = this
    const bytes = state.window.view(LONGEST_HEAD + 2)
    let start = from
    for (let end = bytes.indexOf(LF, start); end !== -1; end = bytes.indexOf(LF, start)) {
      if (start <= LONGEST_HEAD && end - start === (bytes[start] === CR ? 1 : 0)) {
        this.lead = end + 1 - start
        return state.consume(start)
      }
      start = end + 1
    }
    if (bytes.length === LONGEST_HEAD + 2) {
      throw Object.assign(tooLarge(LONGEST_HEAD, bytes.length, `The head of the part at index ${index}`), { index })
    }
    return Promise.resolve(state.fill(bytes.length + 1)).then((more) =>
      more ? this.readHead(start) : Promise.reject(this.cutShort()),
    )
  }

  /** `undefined` where it takes more bytes to tell. */
  private cut(): Buffer | null | undefined {
    const { state, delimiter, lead } = this
    const bytes = state.window.view(STEP)
    let at = -1
    let lineEnd = CONTENT
    while (lineEnd === CONTENT) {
      at = bytes.indexOf(delimiter, at === -1 ? 0 : this.nextStartAfter(bytes, at))
      lineEnd = at === -1 ? UNKNOWN : this.endOfLine(bytes, at + delimiter.length)
    }
    const end = at === -1 ? lengthWithoutStartOf(delimiter, bytes) : at
    if (end > lead) {
      this.lead = 0
      state.advance(lead)
      return state.consume(end - lead)
    }
    if (lineEnd !== UNKNOWN) this.passBoundary(bytes[at + delimiter.length] === HYPHEN, bytes, lineEnd)
    else if (!this.hasEnded) return undefined
    else if (this.isClosed) state.advance(bytes.length)
    else throw this.cutShort()
    return null
  }

  /**
   * Where to search after a match at `at` that was no boundary. The first boundary has no line end in front of it, so in
   * a run of hyphens one of hyphens matches at every byte. Only a match at the end of that line can be the real one.
   */
  private nextStartAfter(bytes: Buffer, at: number): number {
    if (this.index !== -1) return at + 1
    const lineFeed = bytes.indexOf(LF, at)
    let end = lineFeed === -1 ? bytes.length : lineFeed
    if (bytes[end - 1] === CR) end--
    while (bytes[end - 1] === SPACE || bytes[end - 1] === TAB) end--
    return Math.max(at + 1, end - this.delimiter.length - '--'.length)
  }

  /** A longer word that begins with the boundary is content, as the boundary of a nested body may be. */
  private endOfLine(bytes: Buffer, from: number): number {
    const closes = bytes[from] === HYPHEN
    if (closes && bytes[from + 1] !== HYPHEN) return from + 1 === bytes.length ? UNKNOWN : CONTENT
    let at = closes ? from + 2 : from
    while (bytes[at] === SPACE || bytes[at] === TAB) at++
    if (at - from > LONGEST_PADDING)
      throw invalid(`has more than ${LONGEST_PADDING} spaces after a boundary`, 'Remove them')
    if (bytes[at] === CR) at++
    if (at === bytes.length) return closes && this.hasEnded ? at : UNKNOWN
    if (bytes[at] === LF) return at + 1
    this.sawFalseClose ||= closes && this.index !== -1
    return CONTENT
  }

  private passBoundary(closes: boolean, bytes: Buffer, end: number): void {
    const newline = bytes[end - 1] !== LF ? '' : bytes[end - 2] === CR ? '\r\n' : '\n'
    if (this.index === -1) this.delimiter = Buffer.concat([Buffer.from(newline), this.delimiter])
    if (this.isClosed && !closes) throw invalid('has a part after its closing boundary', 'Close it once, at its end')
    // An editor ends the last line with LF. Anywhere else, a CR might be content or not.
    if ((newline === '\r\n') !== (this.delimiter[0] === CR) && !(closes && newline !== '\r\n')) {
      throw invalidPart(this.index, 'has boundaries with different line ends', 'End each with CRLF')
    }
    this.state.advance(end - (closes ? newline.length : 0))
    this.lead = 0
    this.isInContent = false
    this.isClosed = closes
    this.sawFalseClose = false
  }

  private cutShort(): BodyError {
    const received = this.state.position + this.state.window.length
    if (this.index === -1 && this.state.position > 0) {
      return invalid('has no line with the boundary that its Content-Type names', 'Make the two agree')
    }
    if (this.sawFalseClose)
      return invalid('has other bytes after its closing boundary, on the same line', 'Remove them')
    const messageParts = {
      fault: `ends after ${received} bytes, before its closing boundary`,
      advice: 'Send it again, whole',
    }
    return bodyError('BODY_TRUNCATED', messageParts, { received })
  }
}

function invalid(fault: string, advice: string): BodyError {
  return bodyError('BODY_INVALID_FORM', { fault, advice })
}

/** The length of `bytes` without an end that `delimiter` begins with. */
function lengthWithoutStartOf(delimiter: Buffer, bytes: Buffer): number {
  for (let at = Math.max(0, bytes.length - delimiter.length + 1); at < bytes.length; at++) {
    if (bytes[at] === delimiter[0] && delimiter.compare(bytes, at, bytes.length, 0, bytes.length - at) === 0) return at
  }
  return bytes.length
}
