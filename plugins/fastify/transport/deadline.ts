import { AsyncResource } from 'node:async_hooks'

export interface Pace {
  /** Milliseconds of waiting that a client has in credit. 0 turns the deadline off. */
  readonly timeout: number
  /** The bytes that earn back a second. With 0, any byte refills the credit. */
  readonly minRate: number
}

/** The least time between two sweeps, which bounds their cost however many clients are slow. */
const SWEEP_GAP = 20
const LONGEST_TIMER = 2 ** 31 - 1

/** One timer serves all running deadlines, as a timer for each request would tax the fast ones. */
const running = new Set<Deadline>()
let timer: NodeJS.Timeout | undefined
let sweepAt = Infinity

/** The timer outlives the request that starts it, so it must not carry that request's async context. */
const noRequest = new AsyncResource('BodyReaderDeadline')

/** A client's credit of waiting time. It runs down only between `start` and `stop`. */
export class Deadline {
  readonly #pace: Pace
  readonly #client: { timedOut(): void }
  #credit: number
  /** When the credit runs out, while it is running. */
  #dueAt = Infinity

  constructor(pace: Pace, client: { timedOut(): void }) {
    this.#pace = pace
    this.#client = client
    this.#credit = pace.timeout
  }

  start(): void {
    if (this.#dueAt !== Infinity || this.#pace.timeout === 0) return
    this.#dueAt = performance.now() + this.#credit
    running.add(this)
    if (this.#dueAt < sweepAt) Deadline.#sweepBy(this.#dueAt)
  }

  stop(): void {
    if (this.#dueAt === Infinity) return
    this.#credit = Math.max(0, this.#dueAt - performance.now())
    this.#dueAt = Infinity
    running.delete(this)
  }

  earn(bytes: number): void {
    const { timeout, minRate } = this.#pace
    const earned = (bytes * 1000) / minRate
    if (this.#dueAt === Infinity) {
      this.#credit = Math.min(timeout, this.#credit + earned)
    } else {
      const now = performance.now()
      this.#dueAt = Math.min(now + timeout, Math.max(now, this.#dueAt) + earned)
    }
  }

  static #sweepBy(time: number): void {
    const delay = Math.min(Math.max(time - performance.now(), SWEEP_GAP), LONGEST_TIMER)
    clearTimeout(timer)
    sweepAt = time
    // Sockets are read between a timer and an immediate, so a server that was busy does not blame its clients.
    const sweep = (): unknown => setImmediate(Deadline.#sweep, performance.now())
    timer = noRequest.runInAsyncScope(() => setTimeout(sweep, delay)).unref()
  }

  static #sweep(now: number): void {
    let next = Infinity
    sweepAt = Infinity
    for (const deadline of running) {
      if (deadline.#dueAt > now) {
        next = Math.min(next, deadline.#dueAt)
      } else {
        deadline.stop()
        deadline.#client.timedOut()
      }
    }
    if (next < sweepAt) Deadline.#sweepBy(next)
  }
}
