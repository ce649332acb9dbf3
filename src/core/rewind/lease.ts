import { type Eventually, ignore } from '../bytes.js'
import { type BodyLifetime, type BodyText, Origin, type TextRules } from '../stream/origin.js'
import { Cursor, type Extent } from './cursor.js'
import type { Store } from './store.js'

/**
 * A cursor that a user reads through. It keeps its body alive while it is being read, and for one turn of the event
 * loop after each call, so a loop of calls finishes while a reader that was merely left unclosed holds nothing.
 */
export class LeasedCursor extends Cursor implements BodyText, BodyLifetime {
  override readonly origin: Origin = new Origin(this, this)
  readonly rules: TextRules
  private readonly store: Store
  private leased = false
  private holds = 0
  private reviewing = false
  private closed = false

  constructor(store: Store, { spool, start, end, rules }: Extent) {
    super(spool, start, end)
    this.store = store
    this.rules = rules
  }

  streamFailed(error: Error, heard: boolean): boolean {
    return this.store.streamFailed(error, heard)
  }

  assertReadable(): void {
    // A wrapper closes this cursor at its end, and may still have bytes of it in its buffer.
    if (this.closed) {
      if (this.holds === 0) this.store.checkOwned()
      return
    }
    this.store.steps++
    if (!this.leased) {
      this.store.beginRead()
      this.leased = true
    }
    this.reviewSoon()
  }

  hold(): () => void {
    if (this.store.released && !this.leased) return ignore
    this.holds++
    this.assertReadable()
    return () => {
      this.holds--
      this.reviewSoon()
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
    if (result instanceof Promise && this.holds === 0) {
      const letGo = this.hold()
      result.then(letGo, letGo)
    }
    return result
  }

  private reviewSoon(): void {
    if (this.reviewing || this.holds > 0 || !this.leased) return
    this.reviewing = true
    setImmediate(() => {
      this.reviewing = false
      if (this.holds === 0) this.endLease()
    })
  }

  private endLease(): void {
    if (!this.leased) return
    this.leased = false
    this.store.endRead()
  }
}
