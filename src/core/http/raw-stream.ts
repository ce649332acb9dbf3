import { Readable } from 'node:stream'
import { ignore, replaceMethod } from '../bytes.js'
import { copyOf } from '../errors/errors.js'
import { Cursor } from '../rewind/cursor.js'
import { readableStateOf } from './backlog.js'
import type { IntakeOwner } from './intake.js'
import { watchForStall } from './stall.js'

// Pinned by test/core/http/raw-request.test.ts.

const { push, destroy } = Readable.prototype

/** Serves `request.raw` from the spool, as one more cursor. It exists only once somebody reads that stream. */
export class RawStream {
  /** The bytes handed over so far. */
  position = 0
  done = false
  private readonly raw: Readable
  private readonly owner: IntakeOwner
  private readonly cursor: Cursor
  private readonly beforeFailing: () => void
  private holdsStore = false

  constructor(raw: Readable, owner: IntakeOwner, beforeFailing: () => void) {
    this.raw = raw
    this.beforeFailing = beforeFailing
    this.owner = owner
    this.cursor = new Cursor(owner.store.spool(false))
    // Reading ahead would charge the client for time that the consumer spends, and lose bytes before an error.
    readableStateOf(raw).highWaterMark = 0
    raw.once('close', () => {
      if (raw.destroyed) this.finish()
    })
  }

  /**
   * Answers one `_read`. The `await` keeps the consumer's async context. A bare `raw.resume()` only discards the bytes,
   * so it gets an end and no error if another reader has had them.
   */
  async read(): Promise<void> {
    let piece: Buffer | null
    try {
      if (this.done) return
      if (!this.holdsStore) this.owner.store.beginRead()
      this.holdsStore = true
      this.owner.store.steps++
      piece = await (this.cursor.isPreempted && !isBeingRead(this.raw) && this.raw.readableFlowing
        ? null
        : this.cursor.pull())
    } catch (error) {
      process.nextTick(() => this.fail(error as Error))
      return
    }
    // A `data` listener that throws must raise an uncaught exception, as on any stream, and not reject this promise.
    process.nextTick(() => this.deliver(piece))
  }

  /**
   * Pushes the rest of a body that is in memory into `request.raw`, so that a paused consumer does not keep the store
   * alive.
   */
  handOver(): void {
    const pieces = this.owner.store.spool(false).wholeInMemory
    if (pieces === undefined || this.done) return
    this.deliver(pieces.take().subarray(this.position))
    this.deliver(null)
  }

  /** Stops keeping the body alive. If it is gone when the consumer reads again, that read fails. */
  abandon(): void {
    if (!this.holdsStore) return
    this.holdsStore = false
    this.owner.store.endRead()
  }

  fail(error: Error): void {
    const raw = this.raw
    if (this.done) return
    this.finish()
    if (raw.destroyed) return
    this.beforeFailing()
    const hasErrorListener = raw.listenerCount('error') > 0
    // A request's own `_destroy` would reset the connection.
    replaceMethod(raw, '_destroy', (cause, callback) => callback(cause))
    destroy.call(raw.on('error', ignore), copyOf(error))
    this.owner.rawFailed(error, hasErrorListener)
  }

  private deliver(piece: Buffer | null): void {
    if (this.done) return
    if (piece === null) this.finish()
    else this.position += piece.length
    push.call(this.raw, piece)
  }

  private finish(): void {
    if (this.done) return
    this.done = true
    this.cursor.release()
    this.abandon()
  }
}

/** Whether somebody has begun to read a request's stream, and is yet to get its end. */
export function isBeingRead(raw: Readable): boolean {
  if (raw.readableFlowing === null || raw.readableEnded || raw.destroyed) return false
  return raw.listenerCount('data') + raw.listenerCount('readable') > 0
}

/**
 * Code that calls `raw.read()` may never call it again. So the parser stops waiting after this many idle milliseconds.
 */
const STALLED_AFTER = 50

/**
 * Waits until other readers of `request.raw` have had its end or its error. On Fastify alone, the parser's read does
 * that.
 */
export function untilRead(raw: Readable, progress: () => number): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      clearInterval(watch)
      resolve()
    }
    const watch = raw.listenerCount('readable') > 0 ? watchForStall(STALLED_AFTER, progress, done) : undefined
    raw.once('end', done).once('close', done).resume()
  })
}
