import type { FastifyRequest } from 'fastify'
import type { Budget } from '../../../src/content/budget.js'
import type { BodyRules } from '../../../src/content/store.js'
import type { JsonRules } from '../../../src/text/json.js'
import type { SharedSchemas } from '../../../src/text/schema-links.js'
import { hasBufferingParser, type Route } from '../routes/route.js'

/** How one request's body is to be stored and read, by its route and its headers. */
export class RequestRules implements BodyRules {
  limit: number
  type: string | undefined
  encoding: string | undefined
  private readonly request: FastifyRequest
  private readonly route: Route

  constructor(request: FastifyRequest, route: Route) {
    this.request = request
    this.route = route
    this.limit = route.limit
    this.type = request.raw.headers['content-type']
    this.encoding = request.raw.headers['content-encoding']
  }

  get budget(): Budget {
    return this.route.scope.budget
  }

  get json(): JsonRules {
    return this.route.scope.json
  }

  get schemas(): SharedSchemas {
    return this.request.server
  }

  get isReadWhole(): boolean {
    return hasBufferingParser(this.route, this.request)
  }
}
