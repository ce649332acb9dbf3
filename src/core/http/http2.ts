import type { Http2ServerRequest, Http2ServerResponse, Http2Session } from 'node:http2'
import type { Readable } from 'node:stream'
import { replaceMethod } from '../bytes.js'
import { SharedConnection } from '../limit/deadline.js'
import { readableStateOf } from './backlog.js'
import { Intake } from './intake.js'
import { resetOnceRead } from './reset.js'

/** HTTP/2 error codes (RFC 9113, section 7). */
const NO_ERROR = 0x0
const CANCEL = 0x8

/**
 * A body that nobody wants ends only its own stream, with NO_ERROR after the complete response (RFC 9113, 8.1).
 *
 * Pinned by test/core/http/http2.test.ts.
 */
export class Http2Intake extends Intake<Http2ServerRequest, Http2ServerResponse> {
  private reset = false

  protected begin(read: Readable['_read']): void {
    const { raw } = this
    const { stream } = raw
    // Node's listeners (lib/internal/http2/compat.js) pause the stream along with `request.raw`, now only one of its
    // readers.
    raw.removeAllListeners('pause').removeAllListeners('resume')
    if (stream.destroyed || this.arrived) return
    if (stream.listenerCount('data') === 0) read.call(raw, 0)
    this.watchForReset()
    this.resume()
    if (stream.aborted) this.aborted()
    else stream.prependListener('aborted', () => this.aborted())
    if (stream.writableFinished) this.responseWritten()
    else stream.once('finish', () => this.responseWritten())
  }

  protected resume(): void {
    this.raw.stream.resume()
  }

  /**
   * A cancelled upload emits `end` like a whole one, and Node's client ends its stream just before it cancels. So with
   * no Content-Length to go by, this waits one turn for a reset.
   */
  override receiveEnd(): void {
    if (this.spool.received === this.spool.declared) super.receiveEnd()
    else if (this.raw.stream.destroyed) this.clientLeft()
    if (!this.arrived) setImmediate(() => (this.wasCut ? this.cut() : super.receiveEnd()))
  }

  private aborted(): void {
    this.clientLeft()
    // A stream that is reset with NO_ERROR would stay open until its buffer has been read.
    process.nextTick(() => this.raw.stream.destroy())
  }

  /**
   * Fails the body with `BODY_TRUNCATED` first. Node is about to abort the request, with an error that names no cause.
   */
  private clientLeft(): void {
    if (!this.wasCut) return
    this.cut()
    this.rawStream?.fail(this.spool.failure?.error as Error)
  }

  private get wasCut(): boolean {
    const { stream } = this.raw
    return !this.arrived && (this.reset || stream.aborted || Boolean(stream.rstCode) || !stream.readableEnded)
  }

  protected override responseClosed(): void {
    this.linger?.stop()
    if (this.wasCut) this.cut()
    super.responseClosed()
  }

  protected dropRest(): void {
    const { stream } = this.raw
    if (this.responded && !this.arrived && !stream.destroyed) resetOnceRead(stream)
  }

  protected override beginLinger(): void {
    if (!this.raw.stream.destroyed) super.beginLinger()
  }

  giveUp(): void {
    this.raw.stream.close(this.responded ? NO_ERROR : CANCEL)
  }

  /**
   * After the response has ended, Node reports a reset with NO_ERROR as a normal end. Only a reset closes the stream
   * first.
   */
  private watchForReset(): void {
    const { stream } = this.raw
    const { push } = stream
    replaceMethod(stream, 'push', (piece, encoding) => {
      if (piece === null && !readableStateOf(stream).ended) this.reset = stream.closed
      return push.call(stream, piece, encoding)
    })
  }

  private responseWritten(): void {
    if (this.arrived) return
    this.beginLinger()
    this.poll()
  }

  /**
   * Looks for the response's last frame, which has no event. The response's `finish` also waits for the upload to end.
   */
  override poll(): void {
    const { stream } = this.raw
    if (this.responded || this.arrived || stream.destroyed || !stream.writableFinished) return
    if (!stream.closed && stream.state.localClose !== 1) return
    if (this.discarding) resetOnceRead(stream)
    super.responseClosed()
  }
}

const connections = new WeakMap<Http2Session, SharedConnection>()

/** `undefined` if the stream has been destroyed already. */
export function connectionOf({ stream: { session } }: Http2ServerRequest): SharedConnection | undefined {
  if (session === undefined) return undefined
  if (!connections.has(session)) connections.set(session, new SharedConnection())
  return connections.get(session)
}
