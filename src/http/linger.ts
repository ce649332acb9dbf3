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
  private readonly idle: NodeJS.Timeout
  private time: NodeJS.Timeout | undefined = undefined

  constructor(server: Lingering, { time, idle }: LingerRules, giveUp: () => void) {
    this.server = server
    this.giveUp = () => {
      this.stop()
      giveUp()
    }
    this.idle = setTimeout(this.giveUp, idle).unref()
    this.limitTo(server.closing ? Math.min(time, CLOSING_GRACE) : time)
    server.all.add(this)
  }

  limitTo(time: number): void {
    clearTimeout(this.time)
    this.time = setTimeout(this.giveUp, time).unref()
  }

  /** Bytes have come. */
  touch(): void {
    this.idle.refresh()
  }

  stop(): void {
    clearTimeout(this.idle)
    clearTimeout(this.time)
    this.server.all.delete(this)
  }
}
