import { AsyncResource } from 'node:async_hooks'
import type { Readable } from 'node:stream'
import { inspect } from 'node:util'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { type Content, contentOver } from '../../../src/api/content.js'
import { BodyError, copyOf, DECOMPRESSED, tooLarge } from '../../../src/core/errors/errors.js'
import type { Intake, IntakeOwner } from '../../../src/core/http/intake.js'
import { intakeFor } from '../../../src/core/http/protocols.js'
import { isBeingRead } from '../../../src/core/http/raw-stream.js'
import { watchForStall } from '../../../src/core/http/stall.js'
import { Store, type StoreOwner } from '../../../src/core/rewind/store.js'
import type { ParsedBody } from '../compat/reply-from.js'
import { AWAIT_ADVICE, type Route } from '../routes/route.js'
import { AdmissionShare } from './admission-share.js'
import { checksumFor } from './checksum.js'
import { Refusal } from './refusal.js'
import { report } from './report.js'
import { type LifetimeOwner, RequestLifetime } from './request-lifetime.js'
import { RequestSettings } from './request-settings.js'

/**
 * One request with a body, from its headers to the release of its bytes. It owns the intake and the store.
 *
 * Three things end separately: the connection (`Linger`), the share of admission (`AdmissionShare`) and the bytes
 * (`RequestLifetime`). None of them waits for another, so they cannot deadlock. docs/architecture.md has the diagram.
 */
export class RequestState implements IntakeOwner, StoreOwner, LifetimeOwner {
  readonly request: FastifyRequest
  readonly route: Route
  readonly settings: RequestSettings
  readonly intake: Intake
  readonly store: Store
  readonly lifetime: RequestLifetime
  /** Set once the body has failed in transit. */
  refusal: Refusal | undefined = undefined
  /** The stream that a preParsing hook put in the place of `request.raw`. */
  payload: Readable | undefined = undefined
  /** What the plugin made of the body for its parser, if anything. */
  decodedAs: ParsedBody['decodedAs'] = undefined
  /** The size of the body after a preParsing stream or decompression, as far as the parser has read it. */
  payloadSize = 0
  /** Set once Fastify has begun to handle an error for this request. */
  handledError: { error: unknown } | undefined = undefined
  private readonly reply: FastifyReply
  private readonly share: AdmissionShare | undefined
  /**
   * The request's async context, captured after its onRequest hooks. A refusal runs in it, so that AsyncLocalStorage
   * works there although the socket's events have another context.
   */
  private context: AsyncResource | undefined = undefined
  /** True if the response is a value and not a stream, so that sending it needs no more of the body. */
  private isAnsweredWhole = false
  private view: Content | undefined = undefined
  private stallWatch: NodeJS.Timeout | undefined = undefined

  constructor(request: FastifyRequest, reply: FastifyReply, route: Route) {
    this.request = request
    this.reply = reply
    this.route = route
    // First, as the app's function may call `limitBody`, which the settings then find.
    const checksum = checksumFor(request, route)
    this.settings = new RequestSettings(request, route)
    this.lifetime = new RequestLifetime(reply, this, route.linger.time)
    if (route.hasResponseHooks) this.lifetime.followResponseHooks()
    this.intake = intakeFor(request.raw, reply.raw, route, this)
    this.store = new Store(this.intake.spool, this.settings, this)
    const { admission } = route.scope
    this.share = admission && new AdmissionShare(admission, this, reply)
    this.intake.open(checksum)
    this.settings.isDecodedByHost = this.intake.decodedByHost
  }

  get content(): Content {
    this.view ??= contentOver(this.store)
    return this.view
  }

  /**
   * True once all onRequest hooks have run. Until then one may refuse the request, and its status wins over the body's.
   */
  get pastOnRequest(): boolean {
    return this.context !== undefined
  }

  get isAtWork(): boolean {
    return this.lifetime.isAtWork
  }

  get releaseAdvice(): string {
    const advice = 'Its request is over. Call request.content.retain() before then to read it later.'
    return this.route.isEarly ? `${advice} ${AWAIT_ADVICE}` : advice
  }

  noteContext(): void {
    if (this.context === undefined || !this.intake.arrived) this.context = new AsyncResource('BodyReaderRequest')
  }

  /** Gives the route's `limitStatus` to a body that is too large. The same error from a download keeps its 502. */
  applyLimitStatus(error: Error): void {
    if (error instanceof BodyError && error.code === 'BODY_TOO_LARGE' && error.statusCode < 500)
      error.statusCode = this.route.limitStatus
  }

  /** Lowers the limit. Returns the refusal if the body is already known to be over it, as sent or decompressed. */
  lowerLimit(limit: number): Refusal | undefined {
    const { intake, settings } = this
    const decoded = this.store.decodedSoFar
    const size = Math.max(this.payloadSize, decoded?.received ?? 0)
    intake.lowerLimit(limit)
    if (size > settings.limit) intake.fail(tooLarge(settings.limit, size, DECOMPRESSED))
    const error = this.refusal?.error
    if (!(error instanceof BodyError && error.code === 'BODY_TOO_LARGE')) return undefined
    decoded?.fail(error)
    return this.refusal
  }

  admit(decoded: boolean, size?: number): Promise<void> | undefined {
    return this.share?.enter(decoded, this.reply.sent, size)
  }

  refuse(error: Error): void {
    if (this.refusal !== undefined) return
    this.applyLimitStatus(error)
    const refuse = (): Refusal => new Refusal(this.reply, error, this, this.route.linger.time)
    this.refusal = this.context?.runInAsyncScope(refuse) ?? refuse()
  }

  /**
   * A handler may catch an error of bad gzip and answer 200. A body that decompresses to over the limit is always
   * refused.
   */
  decodingFailed(error: unknown): void {
    if (!(error instanceof BodyError)) return
    if (error.code === 'BODY_TOO_LARGE' || error.code === 'BODY_NO_SPACE') this.refuse(error)
    if (error.code === 'BODY_NO_SPACE') this.store.giveUpRoom(error)
  }

  streamFailed(error: Error, hasErrorListener: boolean): void {
    if (hasErrorListener) this.refusal?.streamFailed(true)
    else if (!this.reply.raw.writableEnded) this.rawFailed(error, false)
    else this.request.log.error({ err: error }, 'A stream over request.content failed, and has no error listener')
  }

  rawFailed(error: Error, hasErrorListener: boolean): void {
    // `pipe` passes on no error, so a hook's stream would otherwise wait for ever.
    const listeners = this.payload?.destroy(copyOf(error)).listenerCount('error') ?? 0
    if (this.reply.raw.writableEnded) return
    this.refuse(error)
    // One of those listeners is the plugin's own.
    this.refusal?.streamFailed(hasErrorListener || listeners > 1)
  }

  /**
   * Whether the body may still be read after the response has begun. If so, 100 Continue must go out before the
   * response.
   */
  mayRead(status: number): boolean {
    if (this.refusal !== undefined) return false
    const { store, lifetime, request } = this
    // `pipeline(request.raw, …)` has its listeners at once, and first reads a tick later.
    const hasReader = store.isBeingRead || request.raw.readableFlowing === true || isBeingRead(request.raw)
    return store.isRetained || (status < 300 && (!this.isAnsweredWhole || lifetime.isInHandler || hasReader))
  }

  /** Called just before a response begins. Decides whether the connection stays open. */
  beforeResponse(payload: unknown): void {
    const { reply, intake, refusal } = this
    // A pipelined response goes out after an earlier one, whose request may be waiting for this one's share.
    if (this.share !== undefined && intake.isQueued) this.share.giveBack()
    if (intake.arrived && reply.statusCode < 400 && this.handledError === undefined) return
    this.isAnsweredWhole = typeof payload !== 'object' || payload === null || Buffer.isBuffer(payload)

    const saysClose = String(reply.getHeader('connection')).toLowerCase() === 'close'
    if (intake.beforeResponse(saysClose || refusal !== undefined)) reply.header('connection', 'close')
    else if (saysClose && intake.isFollowed) reply.removeHeader('connection')
    if (refusal !== undefined && this.pastOnRequest) report(this.request, refusal.error)
  }

  responseEnded(): void {
    const { lifetime, intake } = this
    this.share?.responseEnded(!this.reply.sent || this.handledError !== undefined, this.route.linger.time)
    lifetime.responseEnded()
    // A failed body is freed now. A sound one stays for a handler that is still running. If that handler awaits a
    // promise which nobody can settle, the garbage collector frees the body.
    if (intake.spool.failure !== undefined) void this.store.free()
    else if (lifetime.isAtWork) intake.spool.freeWhenCollected()
  }

  handedOver(): void {
    this.share?.handedOver()
  }

  handlerDone(): void {
    this.share?.end()
  }

  /** The request is over. Reads under way may finish, as long as they keep moving. */
  release(): void {
    const { store, intake, route, payload } = this
    if (store.freed || this.stallWatch !== undefined) return
    const raw = intake.rawStream
    if (payload !== undefined && !payload.readableDidRead && !payload.readableFlowing) payload.destroy()
    raw?.handOver()
    // After an error response, a reader of `request.raw` such as @fastify/multipart will not read on.
    if (raw !== undefined && this.reply.statusCode >= 400 && !intake.spool.isAwaited) raw.abandon()
    void store.release()
    if (store.freed) return

    const stalledAfter = raw?.done === false ? route.linger.idle : route.linger.time
    this.stallWatch = watchForStall(
      stalledAfter,
      () => store.steps,
      () => {
        if (intake.spool.isAwaited) return
        raw?.abandon()
        if (store.released) void store.free()
      },
    )
  }

  freed(): undefined {
    if (this.stallWatch !== undefined) clearInterval(this.stallWatch)
    this.share?.close()
    this.payload?.destroy()
    this.intake.close()
  }

  /** Keeps the bytes out of a `console.log` of the request. */
  [inspect.custom](): string {
    return '[RequestState]'
  }
}
