import type { FastifyInstance, FastifyReply, RouteOptions } from 'fastify'
import { isThenable } from '../../../src/core/bytes.js'
import { stockThen } from '../compat/fastify-internals.js'
import { bodylessOf, lifetimeOf } from './bodyless.js'
import { stateOf } from './state-of.js'

// These wrappers tell `RequestLifetime` what the handler is doing. Pinned by test/fastify/request/rewind.test.ts.

type RouteHandler = RouteOptions['handler']

export function wrapHandler(handler: RouteHandler): RouteHandler {
  function wrapped(this: FastifyInstance, ...given: Parameters<RouteHandler>): unknown {
    // A later onRoute hook may wrap this in turn, and call it with other arguments than Fastify does.
    const [request, reply] = given
    const state = request && stateOf(request)
    const bodyless = state === null ? bodylessOf(request) : undefined
    const owner = state ?? bodyless
    if (!owner) return handler.apply(this, given)
    if (state?.refusal?.blocksHandler) throw state.refusal.error
    let result: unknown
    state?.noteContext()
    owner.lifetime?.handlerBegan()
    if (bodyless) bodyless.stage = 'running'
    try {
      result = handler.apply(this, given)
    } catch (error) {
      if (bodyless) bodyless.stage = 'ahead'
      owner.lifetime?.handlerEnded(true)
      throw error
    }
    // Some thenables, such as a query builder, run again for each `then`. So Fastify gets a native promise.
    if (result !== reply && isThenable(result)) result = Promise.resolve(result)
    owner.lifetime?.handlerReturned(result)
    bodyless?.returned(result)
    return result
  }
  // Tracers and route listings show a handler's name, and other onRoute hooks may look at its count of parameters.
  return Object.defineProperties(wrapped, { name: { value: handler.name }, length: { value: handler.length } })
}

/** Replaces `reply.then`, to learn that a handler is only awaiting its reply. */
export function replyThen(this: FastifyReply, fulfilled: () => void, rejected: (error: Error) => void): void {
  if (!this.sent) lifetimeOf(this.request)?.replyAwaited()
  stockThen(this).call(this, fulfilled, rejected)
}
