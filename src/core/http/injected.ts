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
    // light-my-request calls `this._read` again when its payload has more, so it gets a `this` with the original
    // `_read`.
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

  /** A stream that is destroyed counts as a cut body. An error with a status is kept, as on Fastify alone. */
  private streamFailed(thrown: unknown): void {
    if (this.arrived) return
    const error = asError(thrown)
    if (this.raw.destroyed && !('statusCode' in error)) this.cut(error)
    else this.fail(blameClient(error))
    this.arrived = true
  }

  /**
   * Removes light-my-request's listeners. They would reject the `inject` call, where the app should get its error
   * response.
   */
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
