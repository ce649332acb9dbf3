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

/** One HTTP/2 connection, on which several uploads take turns. */
export class SharedConnection {
  /** How many of its uploads the server is waiting for. */
  waiting = 0
  /** The bytes of all its uploads so far. */
  received = 0
}

/**
 * Times out a slow upload. Its credit starts at `timeout`, and runs down only between `start` and `stop`.
 *
 * Uploads that wait on one connection share its time: each of ten is charged a tenth. Each also keeps a second credit,
 * which is charged in full and which any byte on the connection refills. So a connection that stalls gets no more time.
 */
export class Deadline {
  private static readonly ticker: Ticker = new Ticker(TICK, () => Deadline.tick())
  private readonly timeouts: Timeouts
  private readonly client: { timedOut(): void }
  private readonly connection: SharedConnection | undefined
  private credit: number
  private connectionCredit: number
  /** `connection.received` at the last tick. */
  private seen: number
  private runs = false
  private previous: Deadline | undefined = undefined
  private next: Deadline | undefined = undefined

  constructor(timeouts: Timeouts, client: { timedOut(): void }, connection: SharedConnection | undefined) {
    this.connection = connection
    this.seen = connection?.received ?? 0
    this.connectionCredit = timeouts.timeout
    this.timeouts = timeouts
    this.client = client
    this.credit = timeouts.timeout
  }

  start(): void {
    if (this.runs) return
    this.runs = true
    if (this.connection !== undefined) this.connection.waiting++
    this.next = running
    if (running !== undefined) running.previous = this
    running = this
    if (Deadline.ticker.isRunning) return
    lastTick = performance.now()
    Deadline.ticker.start()
  }

  stop(): void {
    if (!this.runs) return
    if (this.connection !== undefined) this.connection.waiting--
    if (this.next !== undefined) this.next.previous = this.previous
    if (this.previous !== undefined) this.previous.next = this.next
    else running = this.next
    this.runs = false
    this.previous = undefined
    this.next = undefined
  }

  earn(bytes: number): void {
    if (this.connection !== undefined) this.connection.received += bytes
    this.credit = this.refilled(this.credit, bytes)
  }

  private refilled(credit: number, bytes: number): number {
    const { timeout, minRate } = this.timeouts
    return credit < timeout && bytes > 0 ? Math.min(timeout, credit + (bytes * 1000) / minRate) : credit
  }

  /** Charges one tick. Returns whether the credit was gone before it. */
  private charge(time: number): boolean {
    const { connection } = this
    if (connection !== undefined) {
      this.connectionCredit = this.refilled(this.connectionCredit, connection.received - this.seen)
      this.seen = connection.received
    }
    const wasSpent = this.credit <= 0 || this.connectionCredit <= 0
    this.credit -= time / (connection?.waiting ?? 1)
    if (connection !== undefined) this.connectionCredit -= time
    return wasSpent && this.timeouts.timeout > 0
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
      if (deadline.charge(charge)) spent.push(deadline)
    }
    for (const deadline of spent) {
      deadline.stop()
      deadline.client.timedOut()
    }
    return running !== undefined
  }
}
