import { Ticker } from '../ticker.js'
import type { Intake, IntakeOwner } from './intake.js'

// Lingering is nginx's word for reading the rest of an upload after the response, so that the client gets the response.
// Pinned by test/core/http/linger.test.ts and test/fastify/request/ending.test.ts.

export interface LingerTimes {
  /** The most milliseconds spent on the rest of a body that nobody is reading. */
  readonly time: number
  /** The most milliseconds spent waiting for its next bytes. */
  readonly idle: number
}

const LINGER_TICK = 25
/** After this many milliseconds without a read, the body counts as abandoned by its reader. */
const UNREAD_AFTER = 50
/** How long a linger may last once the server is closing: enough for the response to arrive before the reset. */
const CLOSING_GRACE = 100

/** The lingers of one server. One timer serves them all. */
export class Lingers {
  closing = false
  private readonly all = new Set<Linger>()
  private readonly ticker = new Ticker(LINGER_TICK, () => this.tick())

  get lingering(): number {
    return [...this.all].filter((linger) => linger.isLingering).length
  }

  add(linger: Linger): void {
    this.all.add(linger)
    this.ticker.start()
  }

  delete(linger: Linger): void {
    this.all.delete(linger)
  }

  /** Each tick counts as `LINGER_TICK` however late it is, so that a busy server does not use up its clients' time. */
  private tick(): boolean {
    for (const linger of this.all) linger.tick()
    return this.all.size > 0
  }
}

/**
 * Receives the rest of an upload after its response has begun. While the app reads, the app sets the pace. Otherwise
 * the rest is stored for a later reader or discarded, until the `linger` option's time is up.
 */
export class Linger {
  private readonly intake: Intake
  private readonly owner: IntakeOwner
  private readonly times: LingerTimes
  private readonly server: Lingers
  private steps: number
  /** The milliseconds for which nobody has read, the connection has lingered, and the client has sent nothing. */
  private unread = 0
  private lingered = 0
  private silent = 0

  constructor(intake: Intake, owner: IntakeOwner, times: LingerTimes, server: Lingers) {
    this.intake = intake
    this.owner = owner
    this.times = times
    this.server = server
    this.steps = owner.store.steps
    server.add(this)
  }

  get isLingering(): boolean {
    const { intake, owner } = this
    // After the upload has arrived, a linger exists only for a connection that is closing.
    if (intake.arrived) return intake.responded
    if (intake.discarding) return true
    if (!intake.responded || owner.store.isRetained) return false
    return this.isUnread || (intake.isDismissed && !owner.isAtWork)
  }

  /** The client has sent bytes. */
  touch(): void {
    this.silent = 0
  }

  /** The client has taken some of the response, so it is not stuck. */
  drained(): void {
    this.unread = 0
    this.intake.spool.readAhead(false)
  }

  stop(): void {
    this.server.delete(this)
  }

  tick(): void {
    const { intake, owner, times } = this
    const { steps } = owner.store
    intake.poll()
    this.unread = steps !== this.steps || intake.spool.isAwaited ? 0 : this.unread + LINGER_TICK
    this.steps = steps
    if (!intake.arrived && !intake.discarding) this.takeRest()

    const { isLingering } = this
    this.lingered = isLingering ? this.lingered + LINGER_TICK : 0
    this.silent = isLingering ? this.silent + LINGER_TICK : 0
    const mustHurry = this.server.closing && (intake.arrived || intake.discarding || !owner.isAtWork)
    if (this.lingered <= Math.min(times.time, mustHurry ? CLOSING_GRACE : Infinity) && this.silent <= times.idle) return
    this.stop()
    intake.giveUp()
  }

  /** A loop over an uncached body gets longer to pause between reads, as reading ahead would put its bytes on disk. */
  private get isUnread(): boolean {
    const { store, isAtWork } = this.owner
    const { responded, spool } = this.intake
    const mayRest = responded && !spool.isCached && store.isBeingRead && (isAtWork || store.isRetained)
    return this.unread >= UNREAD_AFTER + (mayRest ? this.times.idle : 0)
  }

  /**
   * Reads the upload ahead when it blocks the response. Browsers and Python read nothing until they have sent
   * everything.
   */
  private takeRest(): void {
    const { intake, isUnread } = this
    const { spool } = intake
    const isInTheWay = intake.responded ? isUnread || spool.isCached : isUnread && intake.isBackedUp
    if (isInTheWay && spool.failure !== undefined) intake.discard()
    else spool.readAhead(isInTheWay)
  }
}
