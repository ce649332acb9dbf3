import type { FastifyReply } from 'fastify'
import { followsResponseHooks } from '../compat/fastify-internals.js'

/** What a request with a body does at each stage of its end. Each method may be called more than once. */
export interface LifetimeOwner {
  /** The response has begun, and the handler has returned or only awaits its reply. */
  handedOver(): void
  /** The response has ended, and no handler is running or still to come. */
  handlerDone(): void
  /** The onResponse hooks have ended too, so the request is over. */
  release(): void
}

/**
 * Decides when a request releases its body: once the response, the handler and the onResponse hooks have all ended. The
 * hooks and wrappers report each of those events to it.
 */
export class RequestLifetime {
  isOver = false
  private readonly reply: FastifyReply
  private readonly owner: LifetimeOwner | undefined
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
  private endings: (() => unknown)[] | undefined = undefined
  private backstop: NodeJS.Timeout | undefined = undefined

  constructor(reply: FastifyReply, owner: LifetimeOwner | undefined, hookTime: number) {
    this.reply = reply
    this.owner = owner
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

  /** Calls `ending` when the request is over, which it must not be yet. */
  onEnd(ending: () => unknown): void {
    this.endings ??= []
    this.endings.push(ending)
  }

  /** Reports the end of a handler that has returned `result`. A promise ends it when it settles. */
  handlerReturned(result: unknown): void {
    if (result instanceof Promise) {
      result.then(
        () => this.handlerEnded(false),
        () => this.handlerEnded(true),
      )
    } else {
      this.handlerEnded(false)
    }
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

  /** For a route that has onResponse hooks, which Fastify starts at the response's `finish`. */
  followResponseHooks(): void {
    const { raw, request } = this.reply
    raw.prependOnceListener('finish', () => {
      // `callNotFound` may have led to a handler that has no such hooks.
      this.isInResponseHooks = !request.is404 || followsResponseHooks(request)
    })
  }

  hooksEnded(): void {
    this.isInResponseHooks = false
    this.review()
  }

  private stopWaitingForHooks(): void {
    this.hasStepsAhead = false
    this.hooksEnded()
  }

  private end(): void {
    this.isOver = true
    this.owner?.release()
    for (const ending of this.endings?.splice(0) ?? []) ending()
  }

  private review(): void {
    if (this.hasResponseBegun && !this.isAtWork) this.owner?.handedOver()
    if (this.isResponseOpen) return
    if (this.backstop !== undefined) clearTimeout(this.backstop)
    // A handler in `await reply` does not keep the body: if its client left before the reply was sent, that never
    // resolves.
    if (this.isAtWork) return
    if (this.reply.sent) this.hasStepsAhead = false
    if (!this.hasStepsAhead) this.owner?.handlerDone()
    if (!this.hasStepsAhead && !this.isInResponseHooks) this.end()
    else this.backstop = setTimeout(() => this.stopWaitingForHooks(), this.hookTime).unref()
  }
}
