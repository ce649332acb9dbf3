import { Ticker } from '../ticker.js'

export interface Timeouts {
  /** The milliseconds that the server may spend waiting for a client. 0 turns the deadline off. */
  readonly timeout: number
  /** Each time this many bytes arrive, the client gets one second back. With 0, any byte restores all of `timeout`. */
  readonly minRate: number
}

/**
 * One timer serves all requests. Most waits end long before a tick, and a timer or a clock read for each would slow
 * them.
 */
const TICK = 25
/** The head of a linked list, which a deadline joins and leaves without allocating. */
let running: Deadline | undefined
let lastTick = 0

/** Times out a slow upload. Its credit starts at `timeout`, and runs down only between `start` and `stop`. */
export class Deadline {
  private static readonly ticker: Ticker = new Ticker(TICK, () => Deadline.tick())
  private readonly timeouts: Timeouts
  private readonly client: { timedOut(): void }
  private credit: number
  private runs = false
  private previous: Deadline | undefined = undefined
  private next: Deadline | undefined = undefined

  constructor(timeouts: Timeouts, client: { timedOut(): void }) {
    this.timeouts = timeouts
    this.client = client
    this.credit = timeouts.timeout
  }

  start(): void {
    if (this.runs || this.timeouts.timeout === 0) return
    this.runs = true
    this.next = running
    if (running !== undefined) running.previous = this
    running = this
    if (Deadline.ticker.isRunning) return
    lastTick = performance.now()
    Deadline.ticker.start()
  }

  stop(): void {
    if (!this.runs) return
    if (this.next !== undefined) this.next.previous = this.previous
    if (this.previous !== undefined) this.previous.next = this.next
    else running = this.next
    this.runs = false
    this.previous = undefined
    this.next = undefined
  }

  earn(bytes: number): void {
    const { timeout, minRate } = this.timeouts
    if (this.credit < timeout) this.credit = Math.min(timeout, this.credit + (bytes * 1000) / minRate)
  }

  private static tick(): boolean {
    const now = performance.now()
    // A tick that is very late means that the server was busy, which is not the clients' doing.
    const charge = Math.min(now - lastTick, 4 * TICK)
    lastTick = now
    const spent: Deadline[] = []
    for (let deadline = running; deadline !== undefined; deadline = deadline.next) {
      // The timeout fires one tick after the credit is gone. The first tick may have charged for time before the wait
      // began, and more bytes may be waiting in the socket.
      if (deadline.credit <= 0) spent.push(deadline)
      deadline.credit -= charge
    }
    for (const deadline of spent) {
      deadline.stop()
      deadline.client.timedOut()
    }
    return running !== undefined
  }
}
