import { Ticker } from '../ticker.js'
import type { Intake, IntakeOwner } from './intake.js'

// Pinned by test/core/http/linger.test.ts and test/fastify/request/ending.test.ts.

export interface LingerRules {
  /** The most milliseconds spent on the rest of a body that nobody is reading. */
  readonly time: number
  /** The most milliseconds spent waiting for its next bytes. */
  readonly idle: number
}

const TICK = 25
/** After this long without a step, a body counts as one that nobody is reading. */
const UNREAD_AFTER = 50
/** What is left of `time` once the server is closing: enough for a response to get ahead of the reset. */
const CLOSING_GRACE = 100

/** The lingers of one server. One timer serves them all. */
export class Lingers {
  closing = false
  private readonly all = new Set<Linger>()
  private readonly ticker = new Ticker(TICK, () => this.tick())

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

  /** A tick counts for its nominal length, so that a busy server does not use up its clients' time. */
  private tick(): boolean {
    for (const linger of this.all) linger.tick()
    return this.all.size > 0
  }
}

/**
 * Gets the rest of an upload off the wire once its response has begun. While somebody reads, the reader sets the
 * pace. Otherwise the rest is stored for whoever may still want it, or discarded, within `linger`.
 */
export class Linger {
  private readonly upload: Intake
  private readonly readers: IntakeOwner
  private readonly rules: LingerRules
  private readonly server: Lingers
  private steps: number
  /** The milliseconds for which nobody has read, the connection has lingered, and the client has sent nothing. */
  private unread = 0
  private lingered = 0
  private silent = 0

  constructor(upload: Intake, readers: IntakeOwner, rules: LingerRules, server: Lingers) {
    this.upload = upload
    this.readers = readers
    this.rules = rules
    this.server = server
    this.steps = readers.store.steps
    server.add(this)
  }

  get isLingering(): boolean {
    const { upload, readers } = this
    // Once the upload has arrived, this object is left only on a connection that is to close.
    if (upload.arrived) return upload.responded
    if (upload.discarding) return true
    if (!upload.responded || readers.store.isRetained) return false
    return this.isUnread || (upload.isDismissed && !readers.isAtWork)
  }

  /** The client has sent bytes. */
  touch(): void {
    this.silent = 0
  }

  /** The client has taken some of the response, so it is not stuck. */
  drained(): void {
    this.unread = 0
    this.upload.spool.readAhead(false)
  }

  stop(): void {
    this.server.delete(this)
  }

  tick(): void {
    const { upload, readers, rules } = this
    const { steps } = readers.store
    upload.poll()
    this.unread = steps !== this.steps || upload.spool.awaited ? 0 : this.unread + TICK
    this.steps = steps
    if (!upload.arrived && !upload.discarding) this.takeRest()

    const { isLingering } = this
    this.lingered = isLingering ? this.lingered + TICK : 0
    this.silent = isLingering ? this.silent + TICK : 0
    const mustHurry = this.server.closing && (upload.arrived || upload.discarding || !readers.isAtWork)
    if (this.lingered <= Math.min(rules.time, mustHurry ? CLOSING_GRACE : Infinity) && this.silent <= rules.idle) return
    this.stop()
    upload.giveUp()
  }

  /** A loop over an uncached body may rest between steps, and is meant to leave nothing on disk. */
  private get isUnread(): boolean {
    const { store, isAtWork } = this.readers
    const { responded, spool } = this.upload
    const mayRest = responded && !spool.keeps && store.isBeingRead && (isAtWork || store.isRetained)
    return this.unread >= UNREAD_AFTER + (mayRest ? this.rules.idle : 0)
  }

  /** Browsers and Python read nothing until they have sent everything, so a large response waits on the body too. */
  private takeRest(): void {
    const { upload, isUnread } = this
    const { spool } = upload
    const isInTheWay = upload.responded ? isUnread || spool.keeps : isUnread && upload.isBackedUp
    if (isInTheWay && spool.failure !== undefined) upload.discard()
    else spool.readAhead(isInTheWay)
  }
}
