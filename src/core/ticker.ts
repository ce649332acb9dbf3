import { AsyncResource } from 'node:async_hooks'

/**
 * Created at import. The timer runs in this async context, so that it does not keep alive the request that started it.
 */
const noRequest = new AsyncResource('BodyReaderTicker')

/** One timer for many requests. It runs only while there is work, and never keeps the process alive. */
export class Ticker {
  private readonly period: number
  private readonly tick: () => boolean
  private timer: NodeJS.Timeout | undefined = undefined

  /** `tick` says whether any work is left. */
  constructor(period: number, tick: () => boolean) {
    this.period = period
    this.tick = tick
  }

  get isRunning(): boolean {
    return this.timer !== undefined
  }

  start(): void {
    this.timer ??= noRequest.runInAsyncScope(() => setInterval(() => this.run(), this.period)).unref()
  }

  private run(): void {
    if (this.tick()) return
    clearInterval(this.timer)
    this.timer = undefined
  }
}
