import type { FastifyRequest, preParsingHookHandler } from 'fastify'
import { configOf } from './internals.js'
import { type Checked, checkBodyOptions } from './options.js'
import { type Scope, scopeOf } from './scope.js'
import type { IntakeRules } from './transport/intake.js'

/** A route's options, merged once. */
export interface Route extends IntakeRules, Readonly<Required<Checked>> {
  readonly scope: Scope
  /** Whether the route gives a limit of its own, which then holds over any parser's. */
  readonly namesLimit: boolean
  /** Whether the route was declared before the plugin had loaded. */
  missed: boolean
  /** Why such a route cannot be served. */
  fault: Error | undefined
  /** The preParsing hook that onRoute has put last, if any. */
  lastPreParsing: preParsingHookHandler | undefined
  /** On a copy of a declared route, the config of the one route in Fastify that it belongs to. */
  readonly config: object | undefined
  /** Set by the route's first request. It is called once, ahead of the first body. */
  wakeHooks: (() => void) | undefined
  /** What can be known only once the server runs. Set by the first request that may have a body. */
  surveyed: boolean
  hasResponseHooks: boolean
  parserLimit: ((type: string) => number) | undefined
}

export const AWAIT_ADVICE =
  'The route was declared before fastify-body-reader had loaded. ' +
  'Write `await app.register(bodyReader)`, with the `await`, above the route.'

export const kRoute: unique symbol = Symbol('fastify-body-reader.route')

export function makeRoute(scope: Scope, own: Checked, bodyLimit: number | undefined): Route {
  const options = { ...scope.defaults, ...own }
  const { limitStatus = 400, parse = true, timeout = 30_000, minRate = 240, allowEmpty = false } = options
  // A default of rawBody would hold every streamed upload in memory.
  const rawBody = own.rawBody ?? ((parse && own.cache !== false && scope.defaults.rawBody) || false)
  return {
    limit: own.limit ?? bodyLimit ?? scope.defaults.limit ?? scope.serverLimit,
    limitStatus,
    parse,
    cache: rawBody !== false || (options.cache ?? parse),
    timeout,
    minRate,
    allowEmpty,
    rawBody,
    budget: scope.budget,
    linger: scope.linger,
    lingering: scope.ledger.lingering,
    scope,
    namesLimit: (own.limit ?? bodyLimit) !== undefined,
    missed: false,
    fault: undefined,
    lastPreParsing: undefined,
    config: undefined,
    wakeHooks: undefined,
    surveyed: false,
    hasResponseHooks: false,
    parserLimit: undefined,
  }
}

export function checkRouteOptions(body: unknown, method: unknown, url: unknown): Checked {
  return checkBodyOptions(body === undefined ? {} : body, `fastify-body-reader: ${method} ${url}: config.body`)
}

type Marked = FastifyRequest['routeOptions']['config'] & { [kRoute]?: Route }

/** For the routes that onRoute never sees, by instance and config. Not-found handlers may share a config. */
const unseen = new WeakMap<object, WeakMap<object, Route>>()

/** The request's route, or `undefined` if it has opted out. */
export function routeOf(request: FastifyRequest): Route | undefined {
  const config: Marked = configOf(request)
  const declared = config[kRoute]
  if (declared?.config === config) return declared
  if (config.body === false) return undefined
  if (declared !== undefined) {
    // One declaration can make two routes with hooks of their own, as for `/prefix` and `/prefix/`.
    config[kRoute] = { ...declared, config }
    return config[kRoute]
  }
  const known = unseen.get(request.server) ?? new WeakMap<object, Route>()
  if (!known.has(config)) unseen.set(request.server, known.set(config, unseenRoute(request)))
  return known.get(config)
}

/** A not-found handler, or a route that came too early. The limit holds for both. */
function unseenRoute(request: FastifyRequest): Route {
  const scope = scopeOf(request.server)
  const { config, bodyLimit } = request.routeOptions
  const { body, method, url } = config
  let own: Checked = {}
  let fault: Error | undefined
  try {
    own = checkRouteOptions(body, method, url)
  } catch (error) {
    fault = error as Error
  }
  const route = makeRoute(scope, own, bodyLimit === scope.serverLimit ? undefined : bodyLimit)
  route.missed = !request.is404
  const needsHook = (!route.parse && 'parse') || (route.allowEmpty && 'allowEmpty') || (route.rawBody && 'rawBody')
  if (needsHook && route.missed) fault ??= new Error(`The ${needsHook} option cannot work here. ${AWAIT_ADVICE}`)
  route.fault = fault
  return route
}
