import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify'
import { stockThen } from '../compat/fastify-internals.js'
import { stateOf } from './request-state.js'

// How a body's lifetime learns what the handler is doing. Pinned by test/fastify/request/rewind.test.ts.

type Handler = RouteOptions['handler']

export function wrapHandler(handler: Handler): Handler {
  function wrapped(this: FastifyInstance, request: FastifyRequest, reply: FastifyReply): unknown {
    const state = stateOf(request)
    if (state?.blocksHandler) throw state.refusal?.error
    return state ? state.lifetime.runHandler(handler, this, request) : handler.call(this, request, reply)
  }
  // Tracers and route listings show a handler's name.
  return Object.defineProperty(wrapped, 'name', { value: handler.name })
}

/** The `then` of every reply in the scope. */
export function replyThen(this: FastifyReply, fulfilled: () => void, rejected: (error: Error) => void): void {
  if (!this.sent) stateOf(this.request)?.lifetime.replyAwaited()
  stockThen(this).call(this, fulfilled, rejected)
}
