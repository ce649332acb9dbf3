import { lengthMismatch } from '../errors/errors.js'
import { pieceEncoder } from '../stream/piece-encoder.js'
import type { ReaderState } from '../stream/reader-state.js'
import { nextTurn } from '../stream/turns.js'

/** Smaller pieces are joined, as each write has a cost of its own. Larger ones are not worth a copy. */
const LARGE = 16 * 1024
const BATCH = 64 * 1024

/**
 * The parts of a response as pieces to write, each part held to the size that it has stated. Small pieces that come in
 * one turn of the event loop go together, so none waits for a later one. It reads one batch ahead at most.
 */
export class ResponseBody {
  /** The sum of the parts' sizes, if all are known. Otherwise a size may be set, to which the whole is held. */
  size: number | undefined
  private readonly parts: ReaderState[]
  private readonly sizes: (number | undefined)[]
  private current = 0
  /** The bytes that have come from the current part, and from all. */
  private fromPart = 0
  private count = 0
  private ready: Buffer[] = []
  private readyBytes = 0
  /** Strings that follow what is ready. Encoding each alone would cost more than making it did. */
  private text = ''
  private readonly encode = pieceEncoder()
  private ending: { error?: unknown } | undefined = undefined
  private isGathering = false
  private flushesAt: Promise<void> | undefined = undefined
  private wake: (() => void) | undefined = undefined

  constructor(parts: ReaderState[]) {
    this.parts = parts
    this.sizes = parts.map((part) => part.remaining)
    const { sizes } = this
    this.size = sizes.every((size) => size !== undefined) ? sizes.reduce((sum, size) => sum + size, 0) : undefined
  }

  /** The next piece, or `null` at the end. Calls must not overlap. */
  async read(): Promise<Buffer | null> {
    this.encodeText()
    while (this.ending === undefined && !this.hasSendable) {
      await new Promise<void>((resolve) => {
        this.wake = resolve
        if (!this.isGathering) void this.gather()
      })
      this.encodeText()
    }
    if (this.ready.length > 0) return this.take()
    if (this.ending !== undefined && 'error' in this.ending) throw this.ending.error
    return null
  }

  /** The final bytes wait for the end: once a client has them, it takes the transfer for complete. */
  private get hasSendable(): boolean {
    return this.ready.length > 0 && this.count !== this.size
  }

  private take(): Buffer {
    const { ready } = this
    const large = ready.findIndex((piece) => piece.length >= LARGE)
    const taken = ready.splice(0, large === -1 ? ready.length : Math.max(1, large))
    const bytes = taken.length === 1 ? (taken[0] as Buffer) : Buffer.concat(taken)
    this.readyBytes -= bytes.length
    return bytes
  }

  private readonly flush = (): void => {
    const { wake } = this
    this.wake = undefined
    wake?.()
  }

  private flushSoon(): void {
    const turn = nextTurn()
    if (turn !== this.flushesAt) void turn.then(this.flush)
    this.flushesAt = turn
  }

  private async gather(): Promise<void> {
    this.isGathering = true
    try {
      while (this.wake !== undefined) {
        const part = this.parts[this.current]
        if (part === undefined) {
          this.check('The response', this.count, this.size, true)
          this.ending = {}
          break
        }
        const isUncounted = (this.size ?? this.sizes[this.current]) === undefined && part.isUnread
        const text = isUncounted ? await part.feed.pullText?.() : undefined
        if (text === undefined) this.add(await part.read())
        else this.addText(text)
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

  private encodeText(isLast = false): void {
    if (this.text !== '') this.keep(this.encode(this.text))
    if (isLast) this.keep(this.encode.rest())
    this.text = ''
  }

  private keep(bytes: Buffer | null): void {
    if (!bytes?.length) return
    this.readyBytes += bytes.length
    this.ready.push(bytes)
  }

  private add(piece: Buffer | null): void {
    this.encodeText(true)
    const length = piece?.length ?? 0
    const size = this.sizes[this.current]
    if (size !== undefined) this.check(`Part ${this.current + 1}`, this.fromPart + length, size, piece === null)
    this.check('The response', this.count + length, this.size, false)
    if (piece === null) {
      this.current++
      this.fromPart = 0
      return
    }
    this.fromPart += length
    this.count += length
    this.keep(piece)
    if (length >= LARGE || this.readyBytes >= BATCH) this.flush()
    else this.flushSoon()
  }

  private check(subject: string, count: number, size: number | undefined, hasEnded: boolean): void {
    if (size !== undefined && (hasEnded ? count !== size : count > size)) throw lengthMismatch(subject, count, size)
  }
}
