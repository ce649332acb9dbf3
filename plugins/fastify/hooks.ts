import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify'
import { BodyError } from '../../src/errors.js'
import type { Exchange } from './exchange.js'
import { exchangeOf, heldBy, hold, lifetimeOf, NO_BODY, OPTED_OUT, smallBodyOf, takeBody } from './held.js'
import { followResponseHooks, parserLimits } from './internals.js'
import { honourPayload } from './payload.js'
import { report } from './refusal.js'
import { type OwnHooks, restHooks } from './rest-hooks.js'
import { AWAIT_ADVICE, type Route, routeOf } from './route.js'
import { mayHaveBody } from './transport/index.js'
import { isHttp2 } from './transport/messages.js'

// These hooks can run for every request in the scope, so each leaves at once when there is no body.

type Done = (error?: Error) => void

function isBodyless({ method }: FastifyRequest): boolean {
  return method === 'GET' || method === 'HEAD'
}

/** Takes over the request's body, and gives the reason why its route cannot be served, if there is one. */
function attach(request: FastifyRequest, reply: FastifyReply): Error | undefined {
  const hasBody = mayHaveBody(request.raw)
  hold(request, NO_BODY)
  const route = routeOf(request)
  if (route !== undefined) route.wakeHooks ??= restHooks(request, ownHooks(route))
  if (!hasBody && isBodyless(request)) return undefined
  if (route?.surveyed === false) survey(route, request)
  if (route === undefined) hold(request, OPTED_OUT)
  else if (hasBody) hold(request, takeBody(request, reply, route))
  return route?.fault
}

function ownHooks({ lastPreParsing }: Route): OwnHooks {
  // A last hook with more to do is left off the list, and so the route keeps its preParsing hooks.
  const last = lastPreParsing === honourPayload ? [honourPayload] : []
  return { onRequest: [onRequest], preParsing: [preParsing, ...last], onSend: [onSend], admit }
}

function survey(route: Route, request: FastifyRequest): void {
  route.surveyed = true
  route.wakeHooks?.()
  route.hasResponseHooks = followResponseHooks(request, lastOnResponse)
  if (route.parse && !route.namesLimit) route.parserLimit = parserLimits(request.server, route.scope.serverLimit)
}

function lastOnResponse(request: FastifyRequest, _reply: FastifyReply, done: () => void): void {
  lifetimeOf(request)?.hooksDone()
  done()
}

/** A hook ahead of the plugin's may answer first, and the unread body still needs care. */
function attached(request: FastifyRequest, reply: FastifyReply): Exchange | undefined {
  if (heldBy(request) === undefined) attach(request, reply)
  return exchangeOf(request)
}

export function onRequest(request: FastifyRequest, reply: FastifyReply, done: Done): void {
  done(heldBy(request) === undefined ? attach(request, reply) : undefined)
}

/** Refuses here, as Fastify does, so that the headers from every onRequest hook, such as CORS, are on the refusal. */
export function preParsing(request: FastifyRequest, reply: FastifyReply, _payload: unknown, done: Done): void {
  admit(request, reply, done)
}

function admit(request: FastifyRequest, _reply: FastifyReply, done: Done): void {
  const small = smallBodyOf(request)
  const exchange = small === undefined ? exchangeOf(request) : undefined
  if (small !== undefined) small.admitted = true
  if (exchange === undefined) done()
  else admitExchange(request, exchange, done)
}

function admitExchange(request: FastifyRequest, exchange: Exchange, done: Done): void {
  const { intake, route } = exchange
  const { spool } = intake
  exchange.admitted = true
  if (route.parserLimit !== undefined && !isBodyless(request)) {
    intake.tighten(Math.min(route.limit, route.parserLimit(request.headers['content-type'] ?? '')))
  }
  // No parser runs for these, so a body of unknown length would never be counted.
  const goesUncounted = spool.size === undefined && route.cache && route.parse && (isBodyless(request) || request.is404)
  if (goesUncounted && !intake.owesContinue && !spool.has(Infinity)) {
    new Promise<void>((resolve) => spool.wait(Infinity, resolve)).then(() => done(exchange.refusal?.error))
  } else {
    done(exchange.refusal?.error)
  }
}

export function onError(request: FastifyRequest, reply: FastifyReply, error: FastifyError, done: () => void): void {
  const exchange = attached(request, reply)
  if (exchange !== undefined) exchange.erring = true
  // Fastify sets this after any parser's error. HTTP/2 forbids it, and Node would print a warning.
  if (isHttp2(reply.raw)) reply.removeHeader('connection')
  if (error instanceof BodyError) {
    if (error.code === 'BODY_TOO_LARGE' && exchange !== undefined) error.statusCode = exchange.route.limitStatus
    // An error handler that sets neither still gives the right response.
    reply.code(error.statusCode).headers(error.headers ?? {})
    report(request, error)
  } else if (error?.code === 'FST_ERR_CTP_BODY_TOO_LARGE' && exchange?.route.missed) {
    error.message += `. ${AWAIT_ADVICE}`
  }
  done()
}

export function onSend(request: FastifyRequest, reply: FastifyReply, payload: unknown, done: Done): void {
  const small = smallBodyOf(request)
  if (small?.arrived && reply.statusCode < 400) {
    done()
    small.lifetime.answered()
    return
  }
  const exchange = attached(request, reply)
  if (exchange === undefined) done()
  else answer(reply, payload, exchange, done)
}

function answer(reply: FastifyReply, payload: unknown, exchange: Exchange, done: Done): void {
  const { intake, refusal } = exchange
  const isSuccess = reply.statusCode < 400
  if (refusal !== undefined && isSuccess && !exchange.erring) {
    done(refusal.error)
    return
  }
  if (!isSuccess || exchange.erring || !intake.arrived) {
    // A streamed response may want the body after its headers, when it is too late for a 100.
    if (reply.statusCode < 300 && typeof payload === 'object' && payload && !Buffer.isBuffer(payload)) {
      intake.sendContinue()
    }
    settleConnection(reply, exchange)
  }
  if (refusal !== undefined && exchange.admitted) report(reply.request, refusal.error)
  done()
  exchange.lifetime.answered()
}

function settleConnection(reply: FastifyReply, { intake, refusal }: Exchange): void {
  const wasAsked = reply.getHeader('connection') === 'close'
  if (intake.beforeResponse(wasAsked || refusal !== undefined)) reply.header('connection', 'close')
  else if (wasAsked && intake.isFollowed) reply.removeHeader('connection')
}
