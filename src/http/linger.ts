export interface LingerRules {
  /** The most milliseconds spent discarding a body. */
  readonly time: number
  /** The most milliseconds spent waiting for its next bytes. */
  readonly idle: number
}

/** What is left of `time` once the server is closing: enough for a response to get ahead of the reset. */
const CLOSING_GRACE = 100

/** The connections of one server that are discarding a body, so that a reset cannot erase their response. */
export class Lingering {
  readonly all: Set<Linger> = new Set()
  closing = false

  close(): void {
    this.closing = true
    for (const linger of this.all) linger.limitTo(CLOSING_GRACE)
  }
}

/** The two timers of one such connection. */
export class Linger {
  private readonly server: Lingering
  private readonly giveUp: () => void
  private readonly rules: LingerRules
  private idle: NodeJS.Timeout | undefined = undefined
  private time: NodeJS.Timeout | undefined = undefined

  constructor(server: Lingering, rules: LingerRules, giveUp: () => void) {
    this.rules = rules
    this.server = server
    this.giveUp = () => {
      this.stop()
      giveUp()
    }
    this.limitTo(server.closing ? Math.min(rules.time, CLOSING_GRACE) : rules.time)
    server.all.add(this)
  }

  limitTo(time: number): void {
    clearTimeout(this.time)
    this.time = setTimeout(this.giveUp, time).unref()
  }

  /** From now on the bytes are discarded, so a pause is the client's. */
  watchIdle(): void {
    if (this.server.all.has(this)) this.idle ??= setTimeout(this.giveUp, this.rules.idle).unref()
  }

  /** Bytes have come. */
  touch(): void {
    this.idle?.refresh()
  }

  stop(): void {
    clearTimeout(this.idle)
    clearTimeout(this.time)
    this.server.all.delete(this)
  }
}
