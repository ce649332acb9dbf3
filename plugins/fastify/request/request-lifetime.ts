import type { FastifyReply } from 'fastify'
import type { RequestState } from './request-state.js'

/**
 * Decides when a request releases its body: once the response, the handler and the onResponse hooks have all ended. The
 * hooks and wrappers report each of those events to it.
 */
export class RequestLifetime {
  private readonly reply: FastifyReply
  private readonly state: RequestState
  /** How long to wait for a hook that never calls back. */
  private readonly hookTime: number
  private isResponseOpen = true
  /**
   * True while a hook, the handler or the error handler is yet to run. Fastify runs them even after the client has
   * left.
   */
  private hasStepsAhead = true
  private isInResponseHooks = false
  /** How many handlers are running. `reply.callNotFound()` runs one inside another. */
  private handlers = 0
  private awaitsReply = false
  private hasResponseBegun = false
  private backstop: NodeJS.Timeout | undefined = undefined

  constructor(reply: FastifyReply, state: RequestState, hookTime: number) {
    this.reply = reply
    this.state = state
    this.hookTime = hookTime
  }

  get isInHandler(): boolean {
    return this.handlers > 0
  }

  get isAtWork(): boolean {
    return this.handlers > 0 && !this.awaitsReply
  }

  get isIdle(): boolean {
    return !this.isAtWork && !this.hasStepsAhead
  }

  handlerBegan(): void {
    this.handlers++
    this.hasStepsAhead = false
  }

  /** If the handler threw, Fastify's error handler is yet to run. */
  handlerEnded(threw: boolean): void {
    this.handlers--
    if (threw) this.hasStepsAhead = true
    this.review()
  }

  replyAwaited(): void {
    this.awaitsReply = this.handlers > 0
    this.review()
  }

  headWritten(): void {
    this.hasResponseBegun = true
    this.review()
  }

  answered(): void {
    this.hasResponseBegun = true
    this.hasStepsAhead = false
    this.review()
  }

  responseEnded(): void {
    // `await reply` resolves now if the reply was sent, and the handler goes on from there.
    if (this.reply.sent) this.awaitsReply = false
    this.isResponseOpen = false
    this.review()
  }

  hooksBegan(): void {
    this.isInResponseHooks = true
  }

  hooksEnded(): void {
    this.isInResponseHooks = false
    this.review()
  }

  private stopWaitingForHooks(): void {
    this.hasStepsAhead = false
    this.hooksEnded()
  }

  private review(): void {
    if (this.hasResponseBegun && !this.isAtWork) this.state.share?.handedOver()
    if (this.isResponseOpen) return
    if (this.backstop !== undefined) clearTimeout(this.backstop)
    // A handler in `await reply` does not keep the body: if its client left before the reply was sent, that never
    // resolves.
    if (this.isAtWork) return
    if (this.reply.sent) this.hasStepsAhead = false
    if (!this.hasStepsAhead) this.state.handlerDone()
    if (!this.hasStepsAhead && !this.isInResponseHooks) this.state.release()
    else this.backstop = setTimeout(() => this.stopWaitingForHooks(), this.hookTime).unref()
  }
}
