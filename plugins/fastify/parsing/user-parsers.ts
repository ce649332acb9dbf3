import type { FastifyInstance, FastifyRequest } from 'fastify'
import { listCodings } from '../../../src/core/decompress/codings.js'
import { asError } from '../../../src/core/errors/errors.js'
import { decodeText, isCharsetName, readingOf } from '../../../src/core/text/charset.js'
import { charsetLabel } from '../../../src/core/text/media-type.js'
import { type Parser, parsersOf, replaceParsers } from '../compat/fastify-internals.js'
import type { RequestState } from '../request/request-state.js'
import { stateOf } from '../request/state-of.js'
import { ownParsers, parserLimit } from '../routes/route.js'
import { scopeOf } from '../routes/scope.js'
import { undoCoding } from './payload.js'

const FORM = /x-www-form-urlencoded/i

/**
 * Wraps the app's string parsers and form parsers, so that they get a decompressed body. String parsers also get it
 * decoded by its charset. A body with no Content-Encoding and no charset reaches them as on Fastify alone.
 */
export function decodeForUserParsers(app: FastifyInstance): void {
  replaceParsers(app, (parser, name) => {
    if (ownParsers.has(parser.fn) || !(parser.asString || (parser.asBuffer && FORM.test(name)))) return parser
    const fn = decoding(parser)
    ownParsers.add(fn)
    return { ...parser, asString: false, asBuffer: true, fn }
  })
}

/**
 * Warns of a parser whose `bodyLimit` is above the routes' limit. Such a body passes on Fastify alone, and is refused
 * here.
 */
export function parserLimitWarnings(app: FastifyInstance): string[] {
  const scope = scopeOf(app)
  const { limit } = scope.options
  return parsersOf(app)
    .all.map((parser) => parserLimit(parser, scope))
    .filter((own) => own > Math.max(limit, scope.serverLimit) && own < Infinity)
    .map(
      (own) =>
        `fastify-body-reader: a content type parser has a bodyLimit of ${own} bytes, but a route that names no limit stops at ${limit}. ` +
        "Move that limit from the parser to its routes, or to the plugin's `limit`.",
    )
}

function decoding(parser: Parser): Parser['fn'] {
  return (request: FastifyRequest, bytes: Buffer, done) => {
    const state = stateOf(request)
    const decoded = state ? decodeByLabels(state, bytes, parser.asString) : undefined
    if (decoded === undefined) return parser.fn(request, (parser.asString ? bytes.toString() : bytes) as never, done)
    const parse = (body: string | Buffer): unknown => {
      if (body.length === 0 && state?.route.allowEmpty) return done(null)
      const result = parser.fn(request, body as never, done) as Promise<unknown> | undefined
      return typeof result?.then === 'function' && result.then((value) => done(null, value))
    }
    decoded.then(parse).catch((error: unknown) => done(asError(error)))
    return undefined
  }
}

/** Decompresses and decodes a body for the app's parser. Returns `undefined` if its headers call for neither. */
function decodeByLabels(state: RequestState, bytes: Buffer, asString: boolean): Promise<string | Buffer> | undefined {
  const { settings } = state
  const isEncoded = listCodings(settings.encoding).length > 0
  if (!asString) {
    if (!isEncoded || !FORM.test(settings.type ?? '')) return undefined
    state.decodedAs = 'bytes'
    return undoCoding(state, bytes)
  }
  // The parser may know a label that the plugin does not.
  const given = charsetLabel(settings.type)
  const label = given !== undefined && isCharsetName(given) ? given : undefined
  const { fallback } = readingOf(settings, false, bytes)
  if (!isEncoded && label === undefined && (fallback === undefined || !isCharsetName(fallback))) return undefined
  state.decodedAs = 'text'
  return undoCoding(state, bytes).then((plain) => decodeText(plain, label, readingOf(settings, false, plain)))
}
