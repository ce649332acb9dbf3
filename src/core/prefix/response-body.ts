import { EMPTY, type Eventually } from '../bytes.js'
import { lengthMismatch } from '../errors/errors.js'
import { pieceEncoder } from '../stream/piece-encoder.js'
import type { ReaderState } from '../stream/reader-state.js'
import { nextTurn } from '../stream/turns.js'

/** Smaller pieces are joined, as each write has a cost of its own. Larger ones are not worth a copy. */
const LARGE = 16 * 1024
/** This much is gathered before it is sent without waiting for the end of the turn. */
const BATCH = 64 * 1024
/** A response of up to this size is one write if it all comes in one turn. The copy costs less than a second write. */
const ONE_WRITE = 128 * 1024

/**
 * Turns the parts of a response into pieces to write, and checks that each part has the size that it stated. Small
 * pieces that come in one turn of the event loop are joined, so none waits for a later one. It reads at most one batch
 * ahead.
 */
export class ResponseBody {
  /** The sum of the parts' sizes, if all are known. If not, the caller may set a size that the whole must have. */
  size: number | undefined
  private readonly parts: ReaderState[]
  private readonly sizes: (number | undefined)[]
  private readonly largestWrite: number
  private current = 0
  /** The bytes that have come from the current part, and from all. */
  private fromPart = 0
  private count = 0
  private ready: Buffer[] = []
  private readyBytes = 0
  /** Whether the current part has given only strings so far. `undefined` before its first piece. */
  private isText: boolean | undefined = undefined
  /** Strings of the current part that follow what is ready. Encoding each alone would cost more than making it did. */
  private text = ''
  private encode: ReturnType<typeof pieceEncoder> | undefined = undefined
  private ending: { error?: unknown } | undefined = undefined
  private isGathering = false
  private flushesAt: Promise<void> | undefined = undefined
  private wake: (() => void) | undefined = undefined

  constructor(parts: ReaderState[], largestWrite: number) {
    this.parts = parts
    this.largestWrite = largestWrite
    this.sizes = parts.map((part) => part.remaining)
    const { sizes } = this
    this.size = sizes.every((size) => size !== undefined) ? sizes.reduce((sum, size) => sum + size, 0) : undefined
  }

  /** The next piece, or `null` at the end. Calls must not overlap. */
  read(): Eventually<Buffer | null> {
    this.encodeText()
    if (this.ending === undefined && !this.hasSendable) return this.readAfterGathering()
    if (this.ready.length > 0) return this.take()
    if (this.ending !== undefined && 'error' in this.ending) throw this.ending.error
    return null
  }

  private async readAfterGathering(): Promise<Buffer | null> {
    do {
      await new Promise<void>((resolve) => {
        this.wake = resolve
        if (!this.isGathering) void this.gather()
      })
      this.encodeText()
    } while (this.ending === undefined && !this.hasSendable)
    return this.read()
  }

  /** The final bytes wait for the end: once a client has them, it takes the transfer for complete. */
  private get hasSendable(): boolean {
    return this.ready.length > 0 && this.count !== this.size
  }

  get isOneWrite(): boolean {
    return this.size !== undefined && this.size <= ONE_WRITE
  }

  private take(): Buffer {
    const { ready, largestWrite } = this
    const large = this.isOneWrite ? -1 : ready.findIndex((piece) => piece.length >= LARGE)
    const taken = ready.splice(0, large === -1 ? ready.length : Math.max(1, large))
    let bytes = taken.length === 1 ? (taken[0] as Buffer) : Buffer.concat(taken)
    if (bytes.length > largestWrite) {
      ready.unshift(bytes.subarray(largestWrite))
      bytes = bytes.subarray(0, largestWrite)
    }
    this.readyBytes -= bytes.length
    return bytes
  }

  private flush(): void {
    const { wake } = this
    this.wake = undefined
    wake?.()
  }

  private flushSoon(): void {
    const turn = nextTurn()
    if (turn !== this.flushesAt) void turn.then(() => this.flush())
    this.flushesAt = turn
  }

  private async gather(): Promise<void> {
    this.isGathering = true
    try {
      // Once all the stated bytes are here, only the end is missing, and they cannot go out before it.
      while (this.wake !== undefined || this.count === this.size) {
        const part = this.parts[this.current]
        if (part === undefined) {
          this.check('The response', this.count, this.size, true)
          this.ending = {}
          break
        }
        this.isText ??= (this.size ?? this.sizes[this.current]) === undefined && part.isUnread
        const text = this.isText ? await part.feed.pullText?.() : undefined
        if (text === undefined) {
          this.encodeText(true)
          // With no wait for a header, a request's body is asked for before it arrives, and its socket is not paused.
          const piece = part.runNow(() => part.readPiece(Infinity))
          this.add(part, piece instanceof Promise ? await piece : piece)
        } else {
          this.addText(text)
        }
        const pause = part.paceOften()
        if (pause !== undefined) await pause
      }
    } catch (error) {
      if (this.count >= (this.size ?? Infinity)) this.ready = []
      this.ending = { error }
    }
    this.isGathering = false
    this.flush()
  }

  private addText(text: string): void {
    this.text += text
    if (this.text.length >= BATCH) this.flush()
    else this.flushSoon()
  }

  /** `isLast` once the current part has no more strings to give. */
  private encodeText(isLast = false): void {
    if (this.text !== '') {
      this.encode ??= pieceEncoder()
      this.keepText(this.encode(this.text))
      this.text = ''
    }
    if (!isLast) return
    this.keepText(this.encode?.rest() ?? EMPTY)
    this.isText = false
  }

  /** The strings went past the part's reader, so its position is moved here. */
  private keepText(bytes: Buffer): void {
    const part = this.parts[this.current] as ReaderState
    part.position += bytes.length
    this.keep(bytes)
  }

  private keep(bytes: Buffer): void {
    if (bytes.length === 0) return
    this.readyBytes += bytes.length
    this.ready.push(bytes)
  }

  private add(part: ReaderState, piece: Buffer | null): void {
    const length = piece?.length ?? 0
    const size = this.sizes[this.current]
    if (size !== undefined) this.check(`Part ${this.current + 1}`, this.fromPart + length, size, piece === null)
    this.check('The response', this.count + length, this.size, false)
    if (piece === null) {
      void part.closeQuietly()
      this.current++
      this.fromPart = 0
      this.isText = undefined
      return
    }
    this.fromPart += length
    this.count += length
    this.keep(piece)
    if (this.count === this.size) return
    if (!this.isOneWrite && (length >= LARGE || this.readyBytes >= BATCH)) this.flush()
    else this.flushSoon()
  }

  private check(subject: string, count: number, size: number | undefined, hasEnded: boolean): void {
    if (size !== undefined && (hasEnded ? count !== size : count > size)) throw lengthMismatch(subject, count, size)
  }
}
