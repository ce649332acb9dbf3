import { andThen, EMPTY, type Eventually } from '../bytes.js'
import { BodyError } from '../errors.js'
import type { SeekableFeed } from '../feeds/feed.js'
import { closed } from '../feeds/reader-state.js'
import type { Spool } from './spool.js'

/** A position in a spool. */
export class Cursor implements SeekableFeed {
  private readonly spool: Spool
  private at = 0
  private started = false
  private wake: (() => void) | undefined = undefined

  constructor(spool: Spool) {
    this.spool = spool
  }

  /** Whether bytes can be read more than once. */
  get rewinds(): boolean {
    return this.spool.keeps
  }

  /** Whether another cursor has had the one turn at a body that is not kept. */
  get isPreempted(): boolean {
    return this.spool.claimed && !this.started
  }

  pull(): Eventually<Buffer | null> {
    const spool = this.spool
    if (!spool.keeps) {
      if (this.isPreempted) throw consumed('has already been read')
      spool.claimed = true
      this.started = true
      spool.pass(this.at)
      // After a seek, the bytes on the way are dropped as they come.
      if (this.at > spool.received && !spool.has(this.at)) {
        return andThen(this.waitFor(spool.received), () => EMPTY)
      }
    }
    return andThen(
      andThen(this.waitFor(this.at), () => spool.read(this.at)),
      (piece) => {
        this.at += piece?.length ?? 0
        return piece
      },
    )
  }

  remaining(): number | undefined {
    const { size } = this.spool
    return size && Math.max(0, size - this.at)
  }

  size(): number | undefined {
    return this.spool.size
  }

  measure(): Eventually<number> {
    const spool = this.spool
    if (spool.size !== undefined) return spool.size
    if (!spool.keeps) throw consumed('is of unknown size, and finding its end would use it up')
    return andThen(this.waitFor(Infinity), () => this.reached(Infinity))
  }

  moveTo(offset: number, from: number): void {
    if (!this.spool.keeps && offset < from) throw consumed('cannot be read again')
    this.at = offset
  }

  slice(offset: number, length: number): Eventually<Buffer> {
    if (!this.spool.keeps) throw consumed('can only be read in order')
    const end = offset + length
    return andThen(this.waitFor(end - 1), () => this.spool.copy(offset, this.reached(end)))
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

  private waitFor(offset: number): Eventually<void> {
    if (this.spool.has(offset)) return undefined
    return new Promise((resolve, reject) => {
      this.wake = () => {
        this.wake = undefined
        if (this.spool.has(offset)) resolve()
        else reject(closed())
      }
      this.spool.wait(offset, this.wake)
    })
  }
}

export function consumed(fault: string): BodyError {
  return new BodyError(
    'BODY_CONSUMED',
    `The body is not cached, and ${fault}. Set config.body.cache to true on the route to read it more than once.`,
  )
}
