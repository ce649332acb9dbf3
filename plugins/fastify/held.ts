import type { FastifyReply, FastifyRequest } from 'fastify'
import { Exchange } from './exchange.js'
import type { Lifetime } from './lifetime.js'
import type { Route } from './route.js'
import { SmallBody } from './small-body.js'
import { smallSize } from './transport/index.js'

/** What a request holds instead of an object, so that one without a body costs nothing. */
export const NO_BODY = 0
export const OPTED_OUT = false

/** The plugin's state on a request: `undefined` until the plugin has seen it. */
export type Held = Exchange | SmallBody | typeof NO_BODY | typeof OPTED_OUT | undefined

const kHeld = Symbol('fastify-body-reader.buffered')

export function heldBy(request: FastifyRequest): Held {
  return (request as { [kHeld]?: Held })[kHeld]
}

export function hold(request: FastifyRequest, held: Held): void {
  ;(request as { [kHeld]?: Held })[kHeld] = held
}

/** Takes over a request's body. */
export function takeBody({ raw }: FastifyRequest, reply: FastifyReply, route: Route): Exchange | SmallBody {
  const isPlain = route.parse && route.cache && !route.missed && !route.rawBody && route.parserLimit === undefined
  const size = isPlain ? smallSize(raw, route.limit) : undefined
  return size === undefined ? new Exchange(raw, reply, route) : new SmallBody(raw, reply, route, size)
}

/** The request's small body, unless that has grown into an exchange. */
export function smallBodyOf(request: FastifyRequest): SmallBody | undefined {
  const held = heldBy(request)
  return held instanceof SmallBody && held.exchange === undefined ? held : undefined
}

/** Makes a small body grow, so the common path asks `smallBodyOf` first. */
export function exchangeOf(request: FastifyRequest): Exchange | undefined {
  const held = heldBy(request)
  return held instanceof SmallBody ? held.toExchange() : held || undefined
}

export function lifetimeOf(request: FastifyRequest): Lifetime | undefined {
  return (heldBy(request) || undefined)?.lifetime
}
