import { AsyncResource } from 'node:async_hooks'

export interface Pace {
  /** Milliseconds of waiting that a client has in credit. 0 turns the deadline off. */
  readonly timeout: number
  /** The bytes that earn back a second. With 0, any byte refills the credit. */
  readonly minRate: number
}

/**
 * One timer charges whoever is waiting when it ticks. A timer for each request, or even a look at the clock, would
 * tax the many whose wait is over long before then.
 */
const TICK = 25
const running: Deadline[] = []
let timer: NodeJS.Timeout | undefined
let lastTick = 0

/** The timer outlives the request that starts it, so it must not carry that request's async context. */
const noRequest = new AsyncResource('BodyReaderDeadline')

/** A client's credit of waiting time. It runs down only between `start` and `stop`. */
export class Deadline {
  readonly #pace: Pace
  readonly #client: { timedOut(): void }
  #credit: number
  /** Its place in `running`, or -1. */
  #index = -1

  constructor(pace: Pace, client: { timedOut(): void }) {
    this.#pace = pace
    this.#client = client
    this.#credit = pace.timeout
  }

  start(): void {
    if (this.#index !== -1 || this.#pace.timeout === 0) return
    this.#index = running.push(this) - 1
    if (timer !== undefined) return
    lastTick = performance.now()
    timer = noRequest.runInAsyncScope(() => setInterval(Deadline.#tick, TICK)).unref()
  }

  stop(): void {
    if (this.#index === -1) return
    const last = running.pop() as Deadline
    if (last !== this) running[this.#index] = last
    last.#index = this.#index
    this.#index = -1
  }

  earn(bytes: number): void {
    const { timeout, minRate } = this.#pace
    if (this.#credit < timeout) this.#credit = Math.min(timeout, this.#credit + (bytes * 1000) / minRate)
  }

  static #tick(): void {
    const now = performance.now()
    // A tick that is very late means that the server was busy, which is not the clients' doing.
    const charge = Math.min(now - lastTick, 4 * TICK)
    lastTick = now
    // A client is refused a tick after its credit is gone: its first tick overcharged it, and its bytes may be unread.
    const spent = running.filter((deadline) => deadline.#credit <= 0)
    for (const deadline of running) deadline.#credit -= charge
    for (const deadline of spent) {
      deadline.stop()
      deadline.#client.timedOut()
    }
    if (running.length > 0) return
    clearInterval(timer)
    timer = undefined
  }
}
