import type { Readable } from 'node:stream'
import type { FastifyRequest } from 'fastify'
import { EMPTY, type Eventually } from '../../../src/bytes.js'
import type { Spool } from '../../../src/content/spool.js'
import { wholeBytes } from '../../../src/content/whole.js'
import { type RequestState, stateOf } from '../request/request-state.js'
import { isBodyless, parserLimit, type Route, routeOf } from '../routes/route.js'
import { adoptPayload } from './payload.js'

/** Does all that comes between the last preParsing hook and the parser, and says whether a parser is to run. */
export function prepareBody(request: FastifyRequest, payload: Readable): Eventually<boolean> {
  const state = stateOf(request) ?? undefined
  const route = state?.route ?? routeOf(request)
  if (route === undefined) return true
  if (state !== undefined) {
    state.rules.settle(payload)
    applyParserLimit(state)
    if (state.refusal !== undefined) return Promise.reject(state.refusal.error)
    if (payload !== request.raw) adoptPayload(state, payload)
  }
  return route.rawBody === false && !route.allowEmpty ? route.parse : applyOptions(request, route, state)
}

/** The same for a request that gets no such hook: a GET, a missing route, or a route that came before the plugin. */
export function prepareUnparsedBody(state: RequestState): Promise<void> | undefined {
  const { request, route, intake } = state
  applyParserLimit(state)
  // No parser may run for these, so a body of unknown length would never be counted.
  const goesUncounted = intake.spool.size === undefined && (isBodyless(request.method) || request.is404)
  return goesUncounted && route.cache && route.parse && !intake.owesContinue ? intake.spool.until(Infinity) : undefined
}

function applyParserLimit({ request, route, intake }: RequestState): void {
  if (!route.heedsParserLimits || !route.parse || isBodyless(request.method)) return
  intake.lowerLimit(parserLimit(route.parsers.for(request.headers['content-type']), route.scope))
}

async function applyOptions(request: FastifyRequest, route: Route, state: RequestState | undefined): Promise<boolean> {
  if (route.rawBody !== false) {
    const bytes = state === undefined ? EMPTY : await wholeBytes(state.store, false)
    request.rawBody = route.rawBody === 'utf8' ? bytes.toString() : bytes
  }
  if (!route.parse || !route.allowEmpty) return route.parse
  if (state === undefined) return false
  const { store, payload } = state
  // A look into a compressed body would use up one that is not cached. The parser sees that it is empty.
  const looksInside = route.cache && payload === undefined && store.isEncoded
  return !(await isEmpty(store.spool(false))) && !(looksInside && (await isEmpty(store.spool(true))))
}

async function isEmpty(spool: Spool): Promise<boolean> {
  if (spool.size === undefined) await spool.until(0)
  return spool.size === 0
}
