import type { FastifyRequest } from 'fastify'
import type { JsonSettings, SchemaHost } from '../../../src/core/format-settings.js'
import type { Budget } from '../../../src/core/limit/budget.js'
import type { BodySettings } from '../../../src/core/rewind/store.js'
import { ownParsers, parserOf, type Route, takesForm } from '../routes/route.js'

/**
 * A form up to this size stays in memory. The app is about to save its files, and a spool file would write them twice.
 */
const FORM_IN_MEMORY = 16 * 1024 * 1024

const kLimit = Symbol('fastify-body-reader.limit')
type Limited = FastifyRequest & { [kLimit]?: number }

/** Remembers a `limitBody` call from a hook that runs before the plugin's. */
export function limitAhead(request: Limited, limit: number): void {
  request[kLimit] = Math.min(request[kLimit] ?? Infinity, limit)
}

/**
 * How one request's body is stored and read, by its route and its headers. A hook may correct Content-Type and
 * Content-Encoding until the parser runs, as on Fastify alone. A later change is ignored.
 */
export class RequestSettings implements BodySettings {
  limit: number
  /** True if a serverless host has decompressed the body and left Content-Encoding in place. */
  isDecodedByHost = false
  /**
   * True if a hook's stream has changed the bytes. It may have converted them to UTF-8 and left the old charset in the
   * header.
   */
  doubtsLabel = false
  private readonly request: FastifyRequest
  private readonly route: Route
  private isSettled = false
  private settledType: string | undefined = undefined
  private sentEncoding: string | undefined

  constructor(request: Limited, route: Route) {
    this.request = request
    this.route = route
    this.limit = Math.min(route.limit, request[kLimit] ?? route.limit)
    this.sentEncoding = request.headers['content-encoding']
  }

  get type(): string | undefined {
    return this.isSettled ? this.settledType : this.request.headers['content-type']
  }

  get encoding(): string | undefined {
    if (this.isDecodedByHost) return undefined
    return this.isSettled ? this.sentEncoding : this.request.headers['content-encoding']
  }

  get charset(): string | undefined {
    return this.route.charset
  }

  get budget(): Budget {
    return this.route.scope.budget
  }

  get json(): JsonSettings {
    return this.route.json
  }

  get formLimits(): Route['form'] {
    return this.route.form || this.route.multipart
  }

  get schemas(): SchemaHost {
    const { route, request } = this
    return {
      key: route,
      getSchemas: () => route.server.getSchemas(),
      compile: (schema) => request.compileValidationSchema(schema as Record<string, unknown>, 'body'),
    }
  }

  get ownThreshold(): number | undefined {
    if (this.route.form && takesForm(this.route, this.request)) return FORM_IN_MEMORY
    const parser = parserOf(this.route, this.request)
    const isReadWhole = parser !== undefined && (parser.asString || parser.asBuffer || ownParsers.has(parser.fn))
    return isReadWhole ? Infinity : undefined
  }

  /** Records Content-Encoding, unless a hook has replaced the payload: the header then describes that hook's stream. */
  noteEncoding(payload: unknown): void {
    if (!this.isSettled && payload === this.request.raw) this.sentEncoding = this.request.headers['content-encoding']
  }

  settle(payload: unknown): void {
    if (this.isSettled) return
    this.noteEncoding(payload)
    this.settledType = this.type
    this.isSettled = true
  }
}
