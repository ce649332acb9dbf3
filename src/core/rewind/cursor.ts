import { EMPTY, type Eventually } from '../bytes.js'
import { BodyError } from '../errors/errors.js'
import type { SeekableFeed } from '../stream/feed.js'
import type { Origin, TextSettings } from '../stream/origin.js'
import { closed } from '../stream/reader-state.js'
import type { Spool } from './spool.js'

/** A range of a spool: a whole body, with an `end` of `Infinity`, or one part of a multipart body that has arrived. */
export interface ByteRange {
  readonly spool: Spool
  readonly start: number
  readonly end: number
  readonly settings: TextSettings
}

/** A position in a spool, or in a range of one. Its callers count from the start of that range. */
export class Cursor implements SeekableFeed {
  readonly origin: Origin | undefined = undefined
  readonly settlesOnRelease = true
  private readonly spool: Spool
  private readonly start: number
  private readonly end: number
  private at: number
  private wake: (() => void) | undefined = undefined

  constructor(spool: Spool, start = 0, end = Infinity) {
    this.spool = spool
    this.start = start
    this.end = end
    this.at = start
  }

  /** Whether bytes can be read more than once. */
  get rewinds(): boolean {
    return this.spool.isCached
  }

  /** True if the body is not cached and another cursor has begun to read it. */
  get isPreempted(): boolean {
    return this.spool.reader !== undefined && this.spool.reader !== this
  }

  /** Becomes the one reader of an uncached body, from the next byte to arrive. An earlier reader then fails. */
  takeOver(): this {
    this.spool.reader = this
    this.at = this.spool.received
    return this
  }

  pull(): Eventually<Buffer | null> {
    const spool = this.spool
    if (!spool.isCached) {
      if (this.isPreempted) throw consumed('has already been read')
      spool.reader = this
      spool.pass(this.at)
      // After a seek, the bytes on the way are dropped as they come.
      if (this.at > spool.received && !spool.has(this.at)) {
        return this.waitFor(spool.received, () => EMPTY)
      }
    }
    if (this.at >= this.end) return null
    return spool.has(this.at) ? this.take() : this.waitFor(this.at, () => this.take())
  }

  remaining(): number | undefined {
    const size = this.size()
    return size && Math.max(0, this.start + size - this.at)
  }

  size(): number | undefined {
    return this.end === Infinity ? this.spool.size : this.end - this.start
  }

  measure(): Eventually<number> {
    const size = this.size()
    if (size !== undefined) return size
    if (!this.spool.isCached) throw consumed('is of unknown size, and finding its end would use it up')
    return this.waitFor(Infinity, () => this.reached(Infinity))
  }

  moveTo(offset: number, from: number): void {
    if (!this.spool.isCached && offset < from) throw consumed('cannot be read again')
    this.at = this.start + offset
  }

  slice(offset: number, length: number): Eventually<Buffer> {
    if (!this.spool.isCached) throw consumed('can only be read in order')
    const end = Math.min(this.start + offset + length, this.end)
    return this.waitFor(end - 1, () => this.spool.copy(this.start + offset, this.reached(end)))
  }

  /** Up to `count` of the first bytes, without waiting for any. */
  firstBytes(count: number): Eventually<Buffer> {
    const { spool, start, end } = this
    return spool.isCached ? spool.copy(start, Math.min(start + count, end, spool.received)) : spool.firstBytes
  }

  release(): void {
    const wake = this.wake
    if (wake === undefined) return
    this.spool.cancel(wake)
    wake()
  }

  /** `end`, or the end of the body if that comes first. Throws if the body failed before either. */
  private reached(end: number): number {
    const { received, failure } = this.spool
    if (end > received && failure !== undefined) throw failure.error
    return Math.min(end, received)
  }

  private take(): Eventually<Buffer | null> {
    const piece = this.spool.read(this.at, this.end - this.at)
    return piece instanceof Promise ? piece.then((late) => this.advance(late)) : this.advance(piece)
  }

  private advance(piece: Buffer | null): Buffer | null {
    this.at += piece?.length ?? 0
    return piece
  }

  /**
   * Calls `next` once the spool has the byte at `offset`. The waiting promise does not carry the piece: V8 may have
   * moved that promise to the old heap, where it would keep the piece in memory for long.
   */
  private waitFor<T>(offset: number, next: () => Eventually<T>): Eventually<T> {
    if (this.spool.has(offset)) return next()
    return new Promise<void>((resolve, reject) => {
      const wake = (): void => {
        this.wake = undefined
        if (this.spool.has(offset)) resolve()
        else reject(closed())
      }
      this.wake = wake
      this.spool.wait(offset, wake)
    }).then(next)
  }
}

export function consumed(fault: string): BodyError {
  return new BodyError(
    'BODY_CONSUMED',
    `The body is not cached, and ${fault}. Set config.body.cache to true on the route to read it more than once.`,
  )
}
