import type { Readable } from 'node:stream'
import { inspect } from 'node:util'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { type Content, contentOver } from '../../../src/content/content.js'
import { Store, type StoreOwner } from '../../../src/content/store.js'
import { BodyError, tooLarge } from '../../../src/errors.js'
import type { Intake, IntakeOwner } from '../../../src/http/intake.js'
import { intakeFor } from '../../../src/http/protocols.js'
import { copyOf } from '../../../src/http/raw-stream.js'
import { watchForStall } from '../../../src/http/stall.js'
import { AWAIT_ADVICE, type Route } from '../routes/route.js'
import { Lifetime } from './lifetime.js'
import { Refusal, report } from './refusal.js'
import { RequestAdmission } from './request-admission.js'
import { RequestRules } from './request-rules.js'

const kState = Symbol.for('fastify-body-reader.state')

/** `null` where there is no body or the route has opted out, and `undefined` until the plugin has seen the request. */
export function stateOf(request: FastifyRequest): RequestState | null | undefined {
  return (request as { [kState]?: RequestState | null })[kState]
}

export function setState(request: FastifyRequest, state: RequestState | null): void {
  ;(request as { [kState]?: RequestState | null })[kState] = state
}

/**
 * One request with a body, from its headers to the release of its bytes. It owns the intake and the store, which make
 * a stream, a timer, a promise, a file or a decoder only when one is needed.
 */
export class RequestState implements IntakeOwner, StoreOwner {
  readonly request: FastifyRequest
  readonly route: Route
  readonly rules: RequestRules
  readonly intake: Intake
  readonly store: Store
  readonly lifetime: Lifetime
  /** Set once the body has failed in transit. */
  refusal: Refusal | undefined = undefined
  /** The stream that a preParsing hook put in the place of `request.raw`. */
  payload: Readable | undefined = undefined
  /** What the plugin made of the body for its parser, if anything. */
  decodedAs: 'json' | 'text' | 'bytes' | undefined = undefined
  /** The bytes that a preParsing stream or a decoder has made of the body for its parser. */
  payloadSize = 0
  /** Whether a hook has set a limit that the body is over. */
  blocksHandler = false
  /** Until then an onRequest hook may refuse the request, and its refusal stands. */
  pastOnRequest = false
  /** Whether Fastify has begun to handle an error, and which. */
  erring = false
  error: Error | undefined = undefined
  private readonly reply: FastifyReply
  /** Whether the app has closed the connection with its response. */
  private isToldToClose = false
  private readonly admission: RequestAdmission | undefined
  private view: Content | undefined = undefined
  private stallWatch: NodeJS.Timeout | undefined = undefined

  constructor(request: FastifyRequest, reply: FastifyReply, route: Route) {
    this.request = request
    this.reply = reply
    this.route = route
    this.rules = new RequestRules(request, route)
    this.lifetime = new Lifetime(reply, this, route)
    this.intake = intakeFor(request.raw, reply.raw, route, this)
    this.store = new Store(this.intake.spool, this.rules, this)
    const { admission } = route.scope
    this.admission = admission && new RequestAdmission(admission, this.store, (error) => this.refuse(error))
    if (!route.deferContinue) this.intake.sendContinue()
    this.intake.open()
    this.rules.isDecodedByHost = this.intake.decodedByHost
  }

  get content(): Content {
    this.view ??= contentOver(this.store)
    return this.view
  }

  get releaseAdvice(): string {
    const advice = 'Its request is over. Call request.content.retain() before then to read it later.'
    return this.route.missed ? `${advice} ${AWAIT_ADVICE}` : advice
  }

  /** An upstream's response that is too large keeps its 502. */
  applyLimitStatus(error: Error): void {
    if (error instanceof BodyError && error.code === 'BODY_TOO_LARGE' && error.statusCode < 500)
      error.statusCode = this.route.limitStatus
  }

  /** Gives the refusal of a body that is known to be over `limit`, as sent or decoded. */
  lowerLimit(limit: number): Error | undefined {
    const { intake, rules } = this
    const decoded = this.store.decodedSoFar
    const size = Math.max(this.payloadSize, decoded?.received ?? 0)
    intake.lowerLimit(limit)
    if (size > rules.limit) intake.fail(tooLarge(rules.limit, size, 'The decompressed body'))
    const error = this.refusal?.error
    if (!(error instanceof BodyError && error.code === 'BODY_TOO_LARGE')) return undefined
    decoded?.fail(error)
    return error
  }

  admit(decoded: boolean): Promise<void> | undefined {
    return this.admission?.enter(decoded)
  }

  refuse(error: Error): void {
    if (this.refusal !== undefined) return
    this.applyLimitStatus(error)
    this.refusal = new Refusal(this.reply, error, this)
  }

  /** A body that is merely invalid may be answered as the handler sees fit. One that is too large may not. */
  decodingFailed(error: unknown): void {
    if (error instanceof BodyError && (error.code === 'BODY_TOO_LARGE' || error.code === 'BODY_NO_SPACE')) {
      this.refuse(error)
    }
  }

  /** After the response it would be too late to ask for the body. */
  retained(): void {
    if (this.refusal === undefined) this.intake.sendContinue()
  }

  failedUnheard(error: Error): void {
    if (!this.reply.raw.writableEnded) this.rawFailed(error, false)
    else this.request.log.error({ err: error }, 'A stream over request.content failed, and has no error listener')
  }

  rawFailed(error: Error, heard: boolean): void {
    // A stream joined with `pipe` would otherwise wait for ever.
    const told = this.payload?.destroy(copyOf(error)).listenerCount('error') ?? 0
    if (this.reply.raw.writableEnded) return
    this.refuse(error)
    this.refusal?.answerUnlessAnswered(heard || told > 1)
  }

  /** A response is about to begin. Settles whether the client is asked for its body, and whether the connection stays. */
  beforeResponse(payload: unknown): void {
    const { reply, intake, refusal } = this
    // A pipelined response goes out after an earlier one, whose request may be waiting for this one's share.
    if (this.admission !== undefined && intake.isQueued) this.admission.giveBack()
    if (intake.arrived && reply.statusCode < 400 && !this.erring) return
    // A streamed response, or a handler that goes on, may want the body when it is too late for a 100.
    const isStream = typeof payload === 'object' && payload !== null && !Buffer.isBuffer(payload)
    if (reply.statusCode < 300 && (isStream || this.lifetime.isInHandler)) intake.sendContinue()

    const saysClose = String(reply.getHeader('connection')).toLowerCase() === 'close'
    this.isToldToClose = saysClose
    if (intake.beforeResponse(saysClose || refusal !== undefined)) reply.header('connection', 'close')
    else if (saysClose && intake.isFollowed) reply.removeHeader('connection')
    if (refusal !== undefined && this.pastOnRequest) report(this.request, refusal.error)
  }

  responseEnded(): void {
    if (this.admission !== undefined && !this.reply.sent && !this.store.isRetained) this.admission.stopWaiting()
    if (this.isToldToClose && !this.store.isRetained) this.intake.limitRest()
    this.lifetime.responseEnded()
    // Nothing more can be had from a failed body, and its connection should not wait for the handler.
    if (this.intake.spool.failure !== undefined) void this.store.free()
  }

  /** The request is over. Reads under way may finish, as long as they keep moving. */
  release(): void {
    const { store, intake, route, payload } = this
    const raw = intake.rawStream
    if (payload !== undefined && !payload.readableDidRead && !payload.readableFlowing) payload.destroy()
    raw?.handOver()
    // Whoever was reading `request.raw` for a request that has been refused, such as multipart, has given up.
    if (raw !== undefined && this.reply.statusCode >= 400 && !intake.spool.awaited) raw.abandon()
    this.admission?.giveBack()
    void store.release()
    if (store.freed) return

    if (store.released && (intake.isClosing || this.reply.statusCode >= 400)) intake.limitRest()
    if (!store.released && route.cache) intake.spool.readAhead(true)
    const progress = (): number => store.steps + intake.spool.received + (raw?.position ?? 0)
    this.stallWatch = watchForStall(raw?.done === false ? route.linger.idle : route.linger.time, progress, () => {
      if (intake.spool.awaited) return
      raw?.abandon()
      if (store.released) void store.free()
    })
  }

  freed(): undefined {
    if (this.stallWatch !== undefined) clearInterval(this.stallWatch)
    this.admission?.stopWaiting()
    this.admission?.giveBack()
    this.payload?.destroy()
    this.intake.close()
  }

  /** Keeps the bytes out of a `console.log` of the request. */
  [inspect.custom](): string {
    return '[RequestState]'
  }
}
