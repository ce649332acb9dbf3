import { andThen, EMPTY, type Eventually } from '../bytes.js'
import { truncated } from '../errors/errors.js'
import type { Feed } from './feed.js'
import type { Origin } from './origin.js'
import type { ReaderState } from './reader-state.js'

/** A feed over another reader, which it owns. Kinds that watch or change the bytes extend it. */
export class WrapperFeed implements Feed {
  readonly origin: Origin
  protected readonly inner: ReaderState

  constructor(inner: ReaderState, origin: Origin = inner.origin) {
    this.inner = inner
    this.origin = origin
  }

  pull(): Promise<Buffer | null> {
    return this.inner.read()
  }

  remaining(): number | undefined {
    return this.inner.remaining
  }

  release(): Eventually<unknown> {
    return this.inner.close()
  }
}

/**
 * The feed behind `reader.take(count)`. Bytes that it has pulled and not consumed go back to the parent reader at the
 * parent's next call. So the parent's position does not depend on how the source was cut into pieces.
 */
export class TakeFeed extends WrapperFeed {
  /** The reader that `take` returned. */
  taker: ReaderState | undefined = undefined
  private readonly count: number
  /** If true, a parent that ends before `count` bytes is an error. */
  private readonly isExact: boolean
  private left: number
  /** The bytes that `taker` had buffered when it was closed. */
  private unread: Buffer = EMPTY

  constructor(inner: ReaderState, count: number, isExact: boolean) {
    super(inner)
    this.count = count
    this.isExact = isExact
    this.left = count
  }

  get unconsumed(): number {
    return this.unread.length + (this.taker?.window.buffered ?? 0)
  }

  override async pull(): Promise<Buffer | null> {
    if (this.left === 0) return null
    const { inner } = this
    if (inner.borrower === this) inner.borrower = undefined
    return inner.run(() =>
      andThen(inner.readPiece(this.left), (piece) => {
        if (piece === null && this.isExact) {
          const taken = this.count - this.left
          throw truncated(taken, this.count, { offset: inner.position - taken })
        }
        this.left -= piece?.length ?? 0
        inner.borrower = this
        if (this.taker?.closed && piece !== null) this.unread = Buffer.concat([this.unread, piece])
        return piece
      }),
    )
  }

  giveBack(): Buffer {
    const bytes = Buffer.concat([this.unread, this.taker?.window.drain() ?? EMPTY])
    this.unread = EMPTY
    this.left += bytes.length
    this.taker?.resume()
    return bytes
  }

  override remaining(): number | undefined {
    const { remaining, borrower } = this.inner
    if (this.left === 0) return 0
    const available = remaining && remaining - (borrower === this ? this.unconsumed : 0)
    if (!this.isExact) return available && Math.min(this.left, available)
    // An exact take gives all its bytes or fails. Only when it is known to fail has it no size.
    return (available ?? Infinity) >= this.left ? this.left : undefined
  }

  override release(): void {}

  dropped(bytes: Buffer): void {
    this.unread = bytes
  }
}
