import type { Readable } from 'node:stream'
import { inspect } from 'node:util'
import type { FastifyReply } from 'fastify'
import { type Content, contentOver } from '../../src/content/content.js'
import { Store, type StoreOwner } from '../../src/content/store.js'
import { BodyError } from '../../src/errors.js'
import { Lifetime } from './lifetime.js'
import { Refusal } from './refusal.js'
import { AWAIT_ADVICE, type Route } from './route.js'
import { intakeFor } from './transport/index.js'
import type { Intake, IntakeOwner } from './transport/intake.js'
import { declaredLength, type RawRequest } from './transport/messages.js'
import { copyOf } from './transport/raw-feed.js'
import { type Backlog, takeBacklog } from './transport/raw-state.js'
import { watchForStall } from './transport/stall.js'

export const RETAIN_ADVICE = 'Its request is over. Call request.content.retain() before then to read it later.'

/** What a `SmallBody` passes on to the exchange that it grows into. */
export interface Handover {
  readonly lifetime: Lifetime
  readonly backlog: Backlog
  readonly type: string | undefined
  readonly size: number
}

/** One request with a body, from its headers to the release of its bytes. It owns the intake and the store. */
export class Exchange implements IntakeOwner, StoreOwner {
  readonly route: Route
  readonly intake: Intake
  readonly store: Store
  readonly lifetime: Lifetime
  /** Set once the body has failed in transit. */
  refusal: Refusal | undefined = undefined
  /** The stream that a preParsing hook put in the place of `request.raw`. */
  payload: Readable | undefined = undefined
  /** Whether the request has passed its onRequest hooks, whose own refusals stand. */
  admitted = false
  /** Whether Fastify has begun to handle an error. */
  erring = false
  private readonly reply: FastifyReply
  private view: Content | undefined = undefined
  private stragglers: NodeJS.Timeout | undefined = undefined

  constructor(raw: RawRequest, reply: FastifyReply, route: Route, handover?: Handover) {
    const { limit, budget, scope } = route
    const type = handover ? handover.type : raw.headers['content-type']
    const encoding = handover ? undefined : raw.headers['content-encoding']
    const rules = { type, encoding, limit, budget, json: scope.json }
    this.route = route
    this.reply = reply
    this.lifetime = handover?.lifetime ?? new Lifetime(reply, this, route)
    this.intake = intakeFor(raw, reply.raw, route, this)
    this.store = new Store(this.intake.spool, rules, this)
    this.intake.open(handover?.size ?? declaredLength(raw), handover?.backlog ?? takeBacklog(raw))
    if (this.intake.decodedByHost) rules.encoding = undefined
  }

  get content(): Content {
    this.view ??= contentOver(this.store)
    return this.view
  }

  get releaseAdvice(): string {
    return this.route.missed ? `${RETAIN_ADVICE} ${AWAIT_ADVICE}` : RETAIN_ADVICE
  }

  refuse(error: BodyError): void {
    if (this.refusal !== undefined) return
    if (error.code === 'BODY_TOO_LARGE') error.statusCode = this.route.limitStatus
    this.refusal = new Refusal(this.reply, error, this)
  }

  /** A body that is merely invalid may be answered as the handler sees fit. One that is too large may not. */
  decodingFailed(error: unknown): void {
    if (error instanceof BodyError && (error.code === 'BODY_TOO_LARGE' || error.code === 'BODY_NO_SPACE')) {
      this.refuse(error)
    }
  }

  rawFailed(error: Error, heard: boolean): void {
    // A stream joined with `pipe` would otherwise wait for ever.
    const told = this.payload?.destroy(copyOf(error)).listenerCount('error') ?? 0
    if (this.reply.raw.writableEnded) return
    this.refuse(error as BodyError)
    this.refusal?.answerUnlessAnswered(heard || told > 1)
  }

  responseEnded(): void {
    this.lifetime.responseEnded()
    // Nothing more can be had from a failed body, and its connection should not wait for the handler.
    if (this.intake.spool.failure !== undefined) void this.store.free()
  }

  /** The request is over. Reads under way may finish, as long as they keep moving. */
  release(): void {
    const { store, intake, route, payload } = this
    const feed = intake.rawFeed
    const isRefused = this.reply.statusCode >= 400 && !intake.spool.awaited
    if (payload !== undefined && !payload.readableDidRead && !payload.readableFlowing) payload.destroy()
    feed?.handOver()
    // Whoever was reading `request.raw` for a request that has been refused, such as multipart, has given up.
    if (isRefused) feed?.abandon()
    void store.release()
    if (store.freed) return

    if (!store.released && route.cache) intake.spool.readAhead(true)
    const progress = (): number => store.steps + intake.spool.received + (feed?.position ?? 0)
    this.stragglers = watchForStall(feed?.done === false ? route.linger.idle : route.linger.time, progress, () => {
      if (intake.spool.awaited) return
      feed?.abandon()
      if (store.released) void store.free()
    })
  }

  freed(): undefined {
    clearInterval(this.stragglers)
    this.payload?.destroy()
    this.intake.close()
  }

  /** Keeps the bytes out of a `console.log` of the request. */
  [inspect.custom](): string {
    return '[Exchange]'
  }
}
