import type { Readable } from 'node:stream'
import type { FastifyRequest } from 'fastify'
import { EMPTY, type Eventually } from '../../../src/core/bytes.js'
import type { Spool } from '../../../src/core/rewind/spool.js'
import { wholeBytes } from '../../../src/core/rewind/whole.js'
import { receiveForm } from '../forms/receive.js'
import type { RequestState } from '../request/request-state.js'
import { stateOf } from '../request/state-of.js'
import { parserLimit, parserOf, type Route, routeOf, takesForm } from '../routes/route.js'
import { adoptPayload } from './payload.js'

/** Runs between the last preParsing hook and the parser. Returns whether Fastify should run a parser. */
export function prepareBody(request: FastifyRequest, payload: Readable): Eventually<boolean> {
  const state = stateOf(request) ?? undefined
  const route = state?.route ?? routeOf(request)
  if (route === undefined) return true
  const isForm = takesForm(route, request)
  if (state !== undefined) {
    state.settings.settle(payload)
    applyParserLimit(state)
    if (state.refusal !== undefined) return Promise.reject(state.refusal.error)
    if (payload !== request.raw) adoptPayload(state, payload, route.parse && !isForm)
  }
  const hasOptions = route.rawBody !== false || route.allowEmpty || needsAdmission(state)
  if (isForm && !hasOptions) return receiveForm(request, route, state)
  if (isForm)
    return applyOptions(request, route, state).then((hasBody) => hasBody && receiveForm(request, route, state))
  if (!hasOptions) return route.parse
  return whilePaused(payload, applyOptions(request, route, state))
}

/**
 * Covers two cases that `prepareBody` never sees: a route declared before the plugin, and a method that is not parsed.
 */
export function prepareUnparsedBody(state: RequestState, payload: Readable): Promise<void> | undefined {
  const { request, route, intake } = state
  if (route.isEarly) {
    applyParserLimit(state)
    if (needsAdmission(state)) return whilePaused(payload, state.admit(false))
  }
  // Nothing may read the body of a GET or a 404. If it has no Content-Length, it is read here so that the limit
  // applies.
  const goesUncounted = intake.spool.size === undefined && (!route.parsedMethods.has(request.method) || request.is404)
  return goesUncounted && route.cache && route.parse && !intake.owesContinue ? intake.spool.until(Infinity) : undefined
}

function applyParserLimit(state: RequestState): void {
  const { request, route } = state
  if (route.heedsParserLimits) state.lowerLimit(parserLimit(parserOf(route, request), route.scope))
}

/** Whether Fastify is about to collect the body. The plugin's own parsers ask for admission as they read. */
function needsAdmission(state: RequestState | undefined): boolean {
  const parser = state?.route.scope.admission && parserOf(state.route, state.request)
  return parser ? parser.asString || parser.asBuffer : false
}

/** Pauses a flowing payload during a wait. Otherwise its bytes would flow away before the parser listens. */
async function whilePaused<T>(payload: Readable, waiting: Eventually<T>): Promise<T> {
  const flows = payload.readableFlowing === true
  if (flows) payload.pause()
  try {
    return await waiting
  } finally {
    if (flows) payload.resume()
  }
}

async function applyOptions(request: FastifyRequest, route: Route, state: RequestState | undefined): Promise<boolean> {
  if (route.rawBody !== false) {
    const bytes = state === undefined ? EMPTY : await wholeBytes(state.store, false)
    request.rawBody = route.rawBody === 'utf8' ? bytes.toString() : bytes
  }
  if (needsAdmission(state)) await state?.admit(false)
  if (!route.parse || !route.allowEmpty) return route.parse
  if (state === undefined) return false
  const { store, payload } = state
  // Checking a compressed body would use it up if it is not cached. In that case the parser finds that it is empty.
  const looksInside = route.cache && payload === undefined && store.isEncoded
  return !(await hasNoBytes(store.spool(false))) && !(looksInside && (await hasNoBytes(store.spool(true))))
}

async function hasNoBytes(spool: Spool): Promise<boolean> {
  if (spool.size === undefined) await spool.until(0)
  return spool.size === 0
}
