import type { Readable } from 'node:stream'
import { asError, blameClient } from '../errors/errors.js'
import { Intake } from './intake.js'

/**
 * A request with no connection behind it, from `inject` or a serverless adapter. It is a plain stream that gives
 * bytes only when asked, and whose headers may lie.
 *
 * Pinned by test/core/http/injected.test.ts.
 */
export class InjectedIntake extends Intake {
  private source: Readable | undefined = undefined
  private hostListeners: (() => void)[] = []

  protected begin(read: Readable['_read']): void {
    // light-my-request calls `this._read` again when its payload has more, so its `this` must still have its own.
    this.source = Object.create(this.raw, { _read: { value: read } })
    this.paused = true
    this.raw.prependListener('error', (error) => this.streamFailed(error))
    this.hostListeners = [...this.raw.listeners('error'), ...this.raw.listeners('close')] as (() => void)[]
    this.raw.once('end', () => this.beforeRawDestroyed())
  }

  protected resume(): void {
    if (!this.arrived && !this.discarding) this.source?._read(0)
  }

  /** The source is asked for one piece at a time, as it does not go on by itself. */
  override receive(piece: Buffer): boolean {
    super.receive(piece)
    this.paused = true
    process.nextTick(() => this.demandChanged())
    return false
  }

  /** A stream that breaks off is a cut body. An error that was raised on it stays as it is, as on Fastify alone. */
  private streamFailed(thrown: unknown): void {
    if (this.arrived) return
    const error = asError(thrown)
    if (this.raw.destroyed && !('statusCode' in error)) this.cut(error)
    else this.fail(blameClient(error))
    this.arrived = true
  }

  /** light-my-request listens for these, and would answer a destroyed request by rejecting the `inject`. */
  override beforeRawDestroyed(): void {
    for (const listener of this.hostListeners) this.raw.off('error', listener).off('close', listener)
  }

  protected override responseClosed(): void {
    if (!this.arrived && this.raw.destroyed) this.cut()
    if (!this.arrived) this.beginLinger()
    super.responseClosed()
  }

  /** There is no connection to clear. */
  protected dropRest(): void {
    this.linger?.stop()
  }

  override poll(): void {
    if (this.arrived) this.linger?.stop()
  }

  giveUp(): void {
    this.cut()
  }
}
