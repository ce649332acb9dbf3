import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import { type Budget, belongsInMemory } from '../../../src/core/limit/budget.js'
import type { MediaTypes } from '../../../src/core/text/media-type.js'
import type { FormPlans } from '../../../src/formats/forms/plan.js'
import { parsedMethodsOf } from '../compat/fastify-internals.js'
import { type CheckedOptions, checkRouteOptions } from './options.js'
import { type ResolvedOptions, resolveOptions } from './resolve-options.js'
import { scopeOf } from './scope.js'

/**
 * What the onRoute hook has recorded about a route. It is not stored in the route's config, which belongs to the app.
 * `declarationOf` finds it again from a request.
 */
export interface Declaration {
  /** The route's own `bodyLimit`, before the plugin raised it. */
  readonly ownBodyLimit: number | undefined
  readonly bodyLimit: number
  readonly body: unknown
  readonly schema: unknown
  /** Whether Fastify runs a parser for any of its methods. */
  readonly parses: boolean
  /** Set under the `form` option. */
  readonly forms: FormPlans | undefined
}

/** By instance, and then by method and URL. Routes that share those differ in their constraints. */
const declarations = new WeakMap<FastifyInstance, Map<string, Declaration[]>>()

/** One declaration makes both `/prefix` and `/prefix/`. */
function routeKey(method: unknown, url: string): string {
  return `${method} ${url.replace(/\/+$/, '')}`
}

/** Validates a route's options now. After every other onRoute hook has run, it records them and calls `settled`. */
export function declareRoute(
  app: FastifyInstance,
  options: RouteOptions,
  planForms: (app: FastifyInstance, options: RouteOptions) => FormPlans,
  settled: (declaration: Declaration) => void,
): void {
  const { schema, prefix, routePath } = options as RouteOptions & { prefix: string; routePath: string }
  const scope = scopeOf(app)
  const ownOptions = (): CheckedOptions => checkRouteOptions(options.config?.body, options.method, prefix + routePath)

  // Under `parse: false`, a body schema is only documentation. It is hidden here, since Fastify copies it before
  // `after` runs.
  const describesOnly = !resolveOptions(scope.options, ownOptions(), 'route').parse && schema?.body !== undefined
  if (describesOnly) {
    const { body: _, ...rest } = schema
    options.schema = rest
  }

  afterOnRouteHooks(app, () => {
    const own = options.config?.body === false ? undefined : ownOptions()
    if (describesOnly) restoreBodySchema(app, options, schema.body, own)
    if (own === undefined) return

    const ownBodyLimit = options.bodyLimit
    // Raises Fastify's own limit, or its parsers would refuse what the route allows. Fastify does not take a limit of
    // 0.
    const limit = own.limit ?? ownBodyLimit ?? scope.options.stated.limit
    if (limit) options.bodyLimit = limit

    const known = declarations.get(app) ?? new Map<string, Declaration[]>()
    const key = routeKey(options.method, prefix + routePath)
    const parses = [options.method].flat().some((method) => parsedMethodsOf(app).has(method))
    const resolved = resolveOptions(
      scope.options,
      ownBodyLimit === undefined ? own : { limit: ownBodyLimit, ...own },
      'route',
    )
    if (parses) warnIfNeverFits(app, options, resolved)
    const forms = parses && resolved.form ? planForms(app, options) : undefined
    const declaration = {
      ownBodyLimit,
      bodyLimit: options.bodyLimit ?? scope.serverLimit,
      body: options.config?.body,
      schema: options.schema,
      parses,
      forms,
    }
    declarations.set(app, known.set(key, [...(known.get(key) ?? []), declaration]))
    settled(declaration)
    if (resolved.types) describeTypes(options, resolved.types)
  })
}

/**
 * The callback is async so that its error stops start-up. Thrown from a plain `after` callback, it would go uncaught.
 */
function afterOnRouteHooks(app: FastifyInstance, step: () => void): void {
  app.after(async (earlier) => {
    if (earlier) throw earlier
    step()
  })
}

/**
 * Puts the body schema back for tools such as @fastify/swagger. It warns or throws if the app may expect validation.
 */
function restoreBodySchema(app: FastifyInstance, options: RouteOptions, body: unknown, own?: CheckedOptions): void {
  const name = `fastify-body-reader: ${options.method} ${options.url}`
  if (own === undefined || resolveOptions(scopeOf(app).options, own, 'route').parse) {
    throw new Error(`${name}: an onRoute hook turned parsing on too late for schema.body. Add it before the plugin.`)
  }
  if (own.parse === undefined) {
    app.log.warn(`${name}: schema.body is not checked, as parse is false by default. Set config.body.parse to choose.`)
  }
  options.schema = { ...options.schema, body }
}

/** `undefined` for a not-found handler, and for a route that was declared before the plugin had loaded. */
export function declarationOf({ server, routeOptions }: FastifyRequest): Declaration | undefined {
  const { config, bodyLimit, schema } = routeOptions
  const candidates = declarations.get(server)?.get(routeKey(config.method, config.url ?? ''))
  const alike = candidates?.filter(
    (declaration) => declaration.body === config.body && declaration.bodyLimit === bodyLimit,
  )
  return alike?.find((declaration) => declaration.schema === schema) ?? alike?.[0]
}

/** @fastify/swagger takes a body's types from `schema.consumes`, and names JSON where there is none. */
function describeTypes(options: RouteOptions, { ranges }: MediaTypes): void {
  const schema: { body?: unknown; consumes?: unknown } = options.schema ?? {}
  if (schema.body === undefined || schema.consumes !== undefined) return
  options.schema = Object.assign({}, schema, { consumes: [...ranges] })
}

const warnedBudgets = new WeakSet<Budget>()

/** Warns, once for each `spool` option, of a route that allows a body which the spool could never hold. */
function warnIfNeverFits(app: FastifyInstance, { method, url }: RouteOptions, { cache, limit }: ResolvedOptions): void {
  const { budget } = scopeOf(app)
  if (!cache || limit <= budget.disk || belongsInMemory({ budget }, limit) || warnedBudgets.has(budget)) return
  warnedBudgets.add(budget)
  app.log.warn(
    `fastify-body-reader: ${method} ${url} caches bodies of up to ${limit} bytes, but spool.disk is ${budget.disk}. ` +
      'A body that does not fit gets 503. Raise spool.disk, lower the limit, or set cache: false.',
  )
}
