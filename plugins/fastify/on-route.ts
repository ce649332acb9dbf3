import type { FastifyInstance, RouteOptions } from 'fastify'
import { lastPreParsing } from './payload.js'
import { checkRouteOptions, kRoute, makeRoute } from './route.js'
import { scopeOf } from './scope.js'
import { tracked } from './tracking.js'

/** Checks and merges a route's options, and gives it what only a route's own hooks can do. */
export function onRoute(this: FastifyInstance, options: RouteOptions): void {
  const { config, method, url, schema } = options
  if (config?.body === false) return
  const scope = scopeOf(this)
  const route = makeRoute(scope, checkRouteOptions(config?.body, method, url), options.bodyLimit)
  options.config = { ...config, [kRoute]: route } as NonNullable<typeof config>
  options.handler = tracked(options.handler)
  // Fastify's buffering parsers must not refuse what the route allows.
  if (route.limit > 0 && (route.namesLimit || route.limit > scope.serverLimit)) options.bodyLimit = route.limit
  if ([method].flat().every((name) => name === 'GET' || name === 'HEAD')) return

  // With nothing parsed, a body schema only describes the route. Fastify takes its copy before `after` runs.
  const describesOnly = !route.parse && schema?.body !== undefined
  if (describesOnly) {
    const { body: _, ...rest } = schema
    options.schema = rest
  }
  // By then every other onRoute hook has run, so this hook comes last. The array may be shared, and is not changed.
  this.after(() => {
    if (describesOnly) options.schema = { ...options.schema, body: schema.body }
    route.lastPreParsing = lastPreParsing(route)
    options.preParsing = [options.preParsing ?? [], route.lastPreParsing].flat()
  })
}
