import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify'
import { followsResponseHooks } from '../compat/fastify-internals.js'
import type { Route } from '../routes/route.js'

/**
 * Decides when a request has no more use for its body: the response has ended, its onResponse hooks have run, and
 * the handler has returned. A client may leave at any point, and the hooks and the handler still run after that.
 */
export class Lifetime {
  private readonly reply: FastifyReply
  private readonly body: { release(): void }
  /** How long to wait for a step that may never come, such as the hook after one that has thrown. */
  private readonly patience: number
  private handler: 'ahead' | 'running' | 'awaitsReply' | 'returned' = 'ahead'
  private hasAnswer = false
  private ended = false
  private inHooks = false
  private over = false
  private backstop: NodeJS.Timeout | undefined = undefined

  constructor(reply: FastifyReply, body: { release(): void }, route: Route) {
    this.reply = reply
    this.body = body
    this.patience = route.linger.time
    if (route.hasResponseHooks) reply.raw.prependOnceListener('finish', () => this.hooksBegun())
  }

  /** Whether the handler has begun and has not returned, so that it may yet read. */
  get isInHandler(): boolean {
    return this.handler === 'running' || this.handler === 'awaitsReply'
  }

  runHandler(handler: RouteOptions['handler'], app: FastifyInstance, request: FastifyRequest): unknown {
    this.handler = 'running'
    let result: unknown
    try {
      result = handler.call(app, request, this.reply)
    } catch (error) {
      this.handler = 'ahead'
      throw error
    }
    // After a throw the error handler is still ahead.
    if (result instanceof Promise) {
      result.then(
        () => this.move('returned'),
        () => this.move('ahead'),
      )
    } else {
      this.move('returned')
    }
    return result
  }

  replyAwaited(): void {
    if (this.handler === 'running') this.move('awaitsReply')
  }

  answered(): void {
    this.hasAnswer = true
    this.review()
  }

  responseEnded(): void {
    this.ended = true
    this.review()
  }

  hooksDone(): void {
    this.inHooks = false
    this.review()
  }

  private hooksBegun(): void {
    // `callNotFound` changes a request's hooks.
    const { request } = this.reply
    this.inHooks = !request.is404 || followsResponseHooks(request)
  }

  private move(handler: 'ahead' | 'awaitsReply' | 'returned'): void {
    this.handler = handler
    this.review()
  }

  private review(): void {
    if (!this.ended || this.over) return
    const { sent } = this.reply
    const handler = this.handler
    // A reply that was not sent before its client left never settles, so a handler that awaits it never returns.
    if (handler === 'running' || (handler === 'awaitsReply' && sent)) {
      clearTimeout(this.backstop)
      this.backstop = undefined
    } else if ((handler === 'ahead' && !sent && !this.hasAnswer) || this.inHooks) {
      this.backstop ??= setTimeout(() => this.end(), this.patience).unref()
    } else {
      this.end()
    }
  }

  private end(): void {
    this.over = true
    if (this.backstop !== undefined) clearTimeout(this.backstop)
    this.body.release()
  }
}
