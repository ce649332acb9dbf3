import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify'
import { lifetimeOf } from './held.js'

// How a body's lifetime learns what the handler is doing. Pinned by test/plugin/rewind.test.ts.

type Handler = RouteOptions['handler']

export function tracked(handler: Handler): Handler {
  function trackedHandler(this: FastifyInstance, request: FastifyRequest, reply: FastifyReply): unknown {
    const lifetime = lifetimeOf(request)
    return lifetime ? lifetime.runHandler(handler, this, request) : handler.call(this, request, reply)
  }
  // Tracers and route listings show a handler's name.
  return Object.defineProperty(trackedHandler, 'name', { value: handler.name })
}

/** The `then` of every reply in the scope. Setting it on single replies costs about 1% of a small request. */
export function thenAndTell(this: FastifyReply, fulfilled: () => void, rejected: (error: Error) => void): void {
  if (!this.sent) lifetimeOf(this.request)?.replyAwaited()
  // Each scope adds a prototype, and Fastify's own `then` is on the last that has one.
  let holder: FastifyReply = this
  while ('then' in Object.getPrototypeOf(holder)) holder = Object.getPrototypeOf(holder)
  holder.then.call(this, fulfilled, rejected)
}
