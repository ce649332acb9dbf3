import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { JsonSettings } from '../../../src/core/format-settings.js'
import type { IntakeSettings } from '../../../src/core/http/intake.js'
import { FORM_DATA, mediaTypeOf, URL_ENCODED } from '../../../src/core/text/media-type.js'
import type { FormPlans } from '../../../src/formats/forms/plan.js'
import {
  followsResponseHooks,
  type Parser,
  type Parsers,
  parsedMethodsOf,
  parsersOf,
  statesLimit,
} from '../compat/fastify-internals.js'
import { mayBeNest } from '../compat/nest.js'
import { hasReplyFrom } from '../compat/reply-from.js'
import { declarationOf } from './declaration.js'
import { type CheckedOptions, checkRouteOptions } from './options.js'
import { type ResolvedOptions, resolveOptions } from './resolve-options.js'
import { type Scope, scopeOf } from './scope.js'

/** All that is the same for every request to one route, including its resolved options. */
export interface Route extends IntakeSettings, ResolvedOptions {
  readonly scope: Scope
  readonly json: JsonSettings
  readonly server: FastifyInstance
  /** The methods for which Fastify runs a parser. */
  readonly parsedMethods: ReadonlySet<string>
  /** Whether the route was declared before the plugin had loaded, and so lacks the plugin's last hooks. */
  readonly isEarly: boolean
  /** An error in the options of such a route. It cannot stop start-up, so each request gets it. */
  readonly setupError: Error | undefined
  readonly hasResponseHooks: boolean
  /** Whether @fastify/reply-from is there. */
  readonly canProxy: boolean
  readonly mayBeNest: boolean
  readonly parsers: Parsers
  readonly forms: FormPlans | undefined
  /** Under `form` and `attachValidation`, a bad field or file does not end the request. */
  readonly collectsFaults: boolean
  /** True if some parser has its own `bodyLimit`, and the route sets no limit that would override it. */
  readonly heedsParserLimits: boolean
}

export const AWAIT_ADVICE =
  'The route was declared before fastify-body-reader had loaded. ' +
  'Write `await app.register(bodyReader)`, with the `await`, above the route.'

/** GET and HEAD seldom have a body. Without one, the plugin does not look up their route. */
export function isBodyless(method: string): boolean {
  return method === 'GET' || method === 'HEAD'
}

/** By instance and config, as not-found handlers may share a config. */
const routes = new WeakMap<FastifyInstance, WeakMap<object, Route>>()

/** The request's route, which is built at its first request. `undefined` under `config.body: false`. */
export function routeOf(request: FastifyRequest): Route | undefined {
  const { config } = request.routeOptions
  const known = routes.get(request.server)
  let route = known?.get(config)
  // `callNotFound` may have taken the request out of the plugin's scope.
  if (route === undefined && config.body !== false && scopeOf(request.server) !== undefined) {
    route = makeRoute(request)
    routes.set(request.server, (known ?? new WeakMap()).set(config, route))
  }
  return route
}

function makeRoute(request: FastifyRequest): Route {
  const scope = scopeOf(request.server)
  const { config, bodyLimit, attachValidation } = request.routeOptions
  const declaration = declarationOf(request)
  const isEarly = declaration === undefined && !request.is404
  const differingLimit = bodyLimit === scope.serverLimit ? undefined : bodyLimit
  const ownBodyLimit = declaration ? declaration.ownBodyLimit : differingLimit

  let own: CheckedOptions = {}
  let setupError: Error | undefined
  try {
    own = checkRouteOptions(config.body, config.method, config.url)
  } catch (error) {
    setupError = error as Error
  }
  if (ownBodyLimit !== undefined) own.limit ??= ownBodyLimit
  const options = resolveOptions(scope.options, own, 'route')
  const needsHook = options.parse
    ? (['allowEmpty', 'rawBody', 'form', 'multipart'] as const).find((key) => options[key])
    : 'parse'
  if (needsHook && isEarly) setupError ??= new Error(`The ${needsHook} option cannot work here. ${AWAIT_ADVICE}`)

  const parsers = parsersOf(request.server)
  const namesLimit = own.limit !== undefined
  return {
    ...options,
    linger: scope.linger,
    lingers: scope.server.lingers,
    scope,
    json: { ...scope.json, bigIntegers: options.bigIntegers },
    server: request.server,
    parsedMethods: parsedMethodsOf(request.server),
    isEarly,
    setupError,
    hasResponseHooks: followsResponseHooks(request),
    canProxy: hasReplyFrom(request.server),
    mayBeNest: mayBeNest(request.server),
    parsers,
    forms: declaration?.forms,
    collectsFaults: declaration?.forms !== undefined && attachValidation,
    heedsParserLimits: !namesLimit && parsers.all.some((parser) => parserLimit(parser, scope) < Infinity),
  }
}

/** The `bodyLimit` that the app gave a parser, or `Infinity`. Fastify never enforces a stream parser's. */
export function parserLimit(parser: Parser | undefined, { serverLimit }: Scope): number {
  if (!(parser?.asString || parser?.asBuffer)) return Infinity
  return parser.bodyLimit !== serverLimit || statesLimit(parser) ? parser.bodyLimit : Infinity
}

/** The parser functions that the plugin has made. Each reads its body whole, even if Fastify sees a stream parser. */
export const ownParsers: WeakSet<object> = new WeakSet()

/** The parser that Fastify would run for a request, by its headers as they are now. */
export function parserOf(route: Route, request: FastifyRequest): Parser | undefined {
  return route.parse && route.parsedMethods.has(request.method) && !takesForm(route, request)
    ? route.parsers.for(request.headers['content-type'])
    : undefined
}

/** Whether the plugin receives this request's body as a form, in the place of any parser. */
export function takesForm(route: Route, request: FastifyRequest): boolean {
  if (route.form === false && route.multipart === false) return false
  const type = mediaTypeOf(request.headers['content-type'])
  return type === FORM_DATA || (type === URL_ENCODED && route.form !== false)
}
