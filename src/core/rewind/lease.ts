import { type Eventually, ignore } from '../bytes.js'
import { type BodyLifetime, type BodyText, Origin, type TextSettings } from '../stream/origin.js'
import { type ByteRange, Cursor } from './cursor.js'
import type { Store } from './store.js'

/**
 * The cursor behind `content.reader()`. It keeps the body alive during each call and for one turn of the event loop
 * after it. So a loop of calls can finish after the request ends, while a reader that was left open holds nothing.
 */
export class LeasedCursor extends Cursor implements BodyText, BodyLifetime {
  override readonly origin: Origin = new Origin(this, this)
  readonly settings: TextSettings
  private readonly store: Store
  private leased = false
  private holdCount = 0
  private isEndScheduled = false
  private closed = false

  constructor(store: Store, { spool, start, end, settings }: ByteRange) {
    super(spool, start, end)
    this.store = store
    this.settings = settings
  }

  streamFailed(error: Error, hasErrorListener: boolean): boolean {
    return this.store.streamFailed(error, hasErrorListener)
  }

  assertReadable(): void {
    // A wrapper such as `LimitReader` closes this cursor at its end, and may still have bytes of it in its buffer.
    if (this.closed) {
      if (this.holdCount === 0) this.store.checkOwned()
      return
    }
    this.store.steps++
    if (!this.leased) {
      this.store.beginRead()
      this.leased = true
    }
    this.endLeaseSoon()
  }

  hold(): () => void {
    if (this.store.released && !this.leased) return ignore
    this.holdCount++
    this.assertReadable()
    return () => {
      this.holdCount--
      this.endLeaseSoon()
    }
  }

  override pull(): Eventually<Buffer | null> {
    return this.holding(super.pull())
  }

  override measure(): Eventually<number> {
    return this.holding(super.measure())
  }

  override slice(offset: number, length: number): Eventually<Buffer> {
    return this.holding(super.slice(offset, length))
  }

  override release(): void {
    super.release()
    this.closed = true
    this.endLease()
  }

  private holding<T>(result: Eventually<T>): Eventually<T> {
    this.store.steps++
    if (result instanceof Promise && this.holdCount === 0) {
      const release = this.hold()
      result.then(release, release)
    }
    return result
  }

  private endLeaseSoon(): void {
    if (this.isEndScheduled || this.holdCount > 0 || !this.leased) return
    this.isEndScheduled = true
    setImmediate(() => {
      this.isEndScheduled = false
      if (this.holdCount === 0) this.endLease()
    })
  }

  private endLease(): void {
    if (!this.leased) return
    this.leased = false
    this.store.endRead()
  }
}
