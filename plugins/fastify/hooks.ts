import type { Readable } from 'node:stream'
import type { FastifyError, FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify'
import { BodyError } from '../../src/core/errors/errors.js'
import { isHttp2 } from '../../src/core/http/messages.js'
import { mayHaveBody } from '../../src/core/http/protocols.js'
import { discardStream } from '../../src/core/stream/sources.js'
import {
  followResponseHooks,
  instrumentEarlyRoute,
  type RouteHooks,
  withoutParser,
} from './compat/fastify-internals.js'
import { withErrorCode } from './compat/nest.js'
import { adaptReplyFrom } from './compat/reply-from.js'
import { planForms } from './forms/plans.js'
import { beforeValidation, restoreForm } from './forms/submission.js'
import { prepareBody, prepareUnparsedBody } from './parsing/prepare.js'
import { forgetRelayedHead } from './reply/streamed-response.js'
import { BodylessRequest, lifetimeOf } from './request/bodyless.js'
import { awaitsChecksum, checkEmptyBody, receiveRest, refusalOfEmptyBody } from './request/checksum.js'
import { wrapHandler } from './request/handler.js'
import { checkType } from './request/media-types.js'
import { report } from './request/report.js'
import { RequestState } from './request/request-state.js'
import { setState, stateOf } from './request/state-of.js'
import { declareRoute } from './routes/declaration.js'
import { AWAIT_ADVICE, isBodyless, routeOf } from './routes/route.js'

// The plugin's hooks, in the order in which they run. They see every request, so each returns early when there is no
// body.

type Done = (error?: Error) => void
type SendDone = { (error?: Error): void; (error: null, payload: unknown): void }

/** The work that an instance hook cannot do. The plugin adds these to each route and each not-found handler. */
export const ROUTE_HOOKS: RouteHooks = { wrapHandler, beforeParser, responseHooksEnded }

/** Validates the route's options, and adds the plugin's hooks to it. */
export function onRoute(this: FastifyInstance, options: RouteOptions): void {
  if (options.config?.body === false) return
  options.handler = wrapHandler(options.handler)
  declareRoute(this, options, planForms, ({ parses, forms }) => {
    // Fastify shares these arrays with the HEAD route, so they are replaced and never pushed to.
    if (parses) options.preParsing = [options.preParsing ?? [], beforeParser].flat()
    if (forms !== undefined) options.preValidation = [options.preValidation ?? [], beforeValidation].flat()
    followResponseHooks(this, options, responseHooksEnded)
  })
}

/** Takes over the body: from here on it is counted, timed and stored. */
export function onRequest(request: FastifyRequest, reply: FastifyReply, done: Done): void {
  done(stateOf(request) === undefined ? takeBody(request, reply) : undefined)
}

/**
 * Raises the error of a refused body. Fastify refuses at this stage too, so the error has the headers of every
 * onRequest hook, such as CORS.
 */
export function preParsing(request: FastifyRequest, _reply: FastifyReply, payload: Readable, done: Done): void {
  const state = stateOf(request)
  if (!state) {
    done(refusalOfEmptyBody(request))
    return
  }
  state.noteContext()
  state.settings.noteEncoding(payload)
  const waiting =
    checkType(state)?.then(() => prepareUnparsedBody(state, payload)) ?? prepareUnparsedBody(state, payload)
  if (waiting === undefined) done(state.refusal?.error)
  else waiting.then(() => done(state.refusal?.error)).catch(done)
}

/** The route's last preParsing hook. It runs after every other hook that may replace the payload. */
function beforeParser(request: FastifyRequest, _reply: FastifyReply, payload: Readable, done: Done): void {
  const parses = prepareBody(request, payload)
  if (parses === true) done()
  else if (parses === false) withoutParser(request, done)
  else parses.then((answer) => (answer ? done() : withoutParser(request, done))).catch(done)
}

/** Gives a body's error its status, headers and log line, whichever error handler follows. */
export function onError(request: FastifyRequest, reply: FastifyReply, error: FastifyError, done: () => void): void {
  const state = stateForReply(request, reply)
  forgetRelayedHead(reply)
  restoreForm(request)
  if (state) state.handledError = { error }
  // Fastify sets this after any parser's error. HTTP/2 forbids it, and Node would print a warning.
  if (isHttp2(reply.raw)) reply.removeHeader('connection')
  if (error instanceof BodyError) {
    state?.applyLimitStatus(error)
    reply.code(error.statusCode).headers(error.headers ?? {})
    report(request, error)
  } else if (error?.code === 'FST_ERR_CTP_BODY_TOO_LARGE' && state?.route.isEarly) {
    error.message += `. ${AWAIT_ADVICE}`
  }
  done()
}

/**
 * Turns a success into the error if the body has failed, and decides what happens to an upload that is still arriving.
 */
export function onSend(request: FastifyRequest, reply: FastifyReply, payload: unknown, done: SendDone): void {
  const state = stateForReply(request, reply)
  if (!state) {
    done()
    lifetimeOf(request)?.answered()
  } else if (state.refusal === undefined && awaitsChecksum(state, reply, payload)) {
    receiveRest(state, reply)
      .then(() => onSend(request, reply, payload, done))
      .catch((error: unknown) => request.log.error({ err: error }, 'A response failed after its checksum was awaited'))
  } else if (state.refusal !== undefined && reply.statusCode < 400 && state.handledError === undefined) {
    discardStream(payload)
    done(state.refusal.error)
  } else {
    state.beforeResponse(payload)
    done(
      null,
      state.route.mayBeNest ? withErrorCode(payload, state.handledError?.error ?? state.refusal?.error) : payload,
    )
    state.lifetime.answered()
  }
}

/** Called when a route's onResponse hooks have run or failed. Until then they may read the body. */
function responseHooksEnded(request: FastifyRequest): void {
  lifetimeOf(request)?.hooksEnded()
}

/** Creates the request's state. Returns an error if the route is set up so that it cannot be served. */
function takeBody(request: FastifyRequest, reply: FastifyReply): Error | undefined {
  const hasBody = mayHaveBody(request.raw)
  const route = hasBody || !isBodyless(request.method) ? routeOf(request) : undefined
  const state = hasBody && route !== undefined ? new RequestState(request, reply, route) : null
  setState(request, state)
  if (state === null) new BodylessRequest(request, reply)
  if (state === null && route !== undefined) checkEmptyBody(request, route)
  if (state?.route.isEarly) instrumentEarlyRoute(request, ROUTE_HOOKS)
  if (state?.route.canProxy) adaptReplyFrom(reply, state)
  return route?.setupError
}

/** The request's state, created now if an earlier hook has answered before the plugin's onRequest hook ran. */
function stateForReply(request: FastifyRequest, reply: FastifyReply): RequestState | null | undefined {
  if (stateOf(request) === undefined) takeBody(request, reply)
  return stateOf(request)
}
