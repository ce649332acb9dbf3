import type { Readable } from 'node:stream'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { Eventually } from '../../../src/core/bytes.js'
import type { BodyError } from '../../../src/core/errors/errors.js'
import { isBeingRead, untilRead } from '../../../src/core/http/raw-stream.js'
import { wholeText } from '../../../src/core/rewind/whole.js'
import { decodeBody } from '../../../src/core/text/charset.js'
import { namesCause } from '../../../src/formats/json/faults.js'
import { parseJson } from '../../../src/formats/json/parse.js'
import { demoteNewestPattern, parsersOf } from '../compat/fastify-internals.js'
import { noteSentJson } from '../compat/reply-from.js'
import { typesMissedBy } from '../request/media-types.js'
import type { RequestState } from '../request/request-state.js'
import { stateOf } from '../request/state-of.js'
import { ownParsers, type Route, routeOf } from '../routes/route.js'
import { scopeOf } from '../routes/scope.js'
import { payloadBytes } from './payload.js'
import { readAsStock, refuseType } from './stock-parser.js'
import { decodeForUserParsers } from './user-parsers.js'

type ParserDone = (error: Error | null, body?: unknown) => void
type StreamParser = (request: FastifyRequest, payload: Readable, done: ParserDone) => void

/** Turns the text of a body into `request.body`, or throws. */
type Parse = (text: string, request: FastifyRequest, route?: Route) => unknown

// These also match `application/ld+json` and the like, and upper case, which early Fastify 5 does not.
const JSON_TYPES = /^application\/(?:[^;\s]+\+)?json\s*(?:;|$)/i
const TEXT_TYPES = /^text\/plain\s*(?:;|$)/i

/**
 * Replaces Fastify's built-in parsers with the plugin's. This waits until the server is ready, because Fastify lets a
 * built-in parser be replaced only once, and the app may want to do that.
 */
export function installParsers(app: FastifyInstance): void {
  if (!scopeOf(app).parsers) return
  replaceBuiltIn(app, 'application/json', JSON_TYPES, parserFor(jsonParse(app), 'json'))
  replaceBuiltIn(
    app,
    'text/plain',
    TEXT_TYPES,
    parserFor((text) => text, 'text'),
  )
  decodeForUserParsers(app)
}

/**
 * If the app has its own parser for `type`, the pattern is not added either: a client could use it to get around that
 * parser's checks.
 */
function replaceBuiltIn(app: FastifyInstance, type: string, pattern: RegExp, parser: StreamParser): void {
  if (!app.hasContentTypeParser(type)) return
  const guarded = whereValidated(parser)
  ownParsers.add(parser).add(guarded)
  try {
    app.addContentTypeParser(type, parser)
  } catch (error) {
    if ((error as { code?: string }).code === 'FST_ERR_CTP_ALREADY_PRESENT') return
    throw error
  }
  if (parsersOf(app).hasCatchAll || app.hasContentTypeParser(pattern)) return
  app.addContentTypeParser(pattern, guarded)
  demoteNewestPattern(app)
}

/**
 * Wraps the parser for a type that Fastify alone refuses. It is still refused where no schema would check the result.
 */
function whereValidated(parser: StreamParser): StreamParser {
  return (request, payload, done) => {
    if (request.is404) done(null)
    else if (routeOf(request) === undefined || typesMissedBy(request)) refuseType().catch(done)
    else parser(request, payload, done)
  }
}

function jsonParse(app: FastifyInstance): Parse {
  const settings = scopeOf(app).json
  const stockParser = app.getDefaultJsonParser(settings.protoAction, settings.constructorAction)
  return (text, request, route) => {
    if (route?.canProxy && route.bigIntegers !== 'round') noteSentJson(request, text)
    try {
      return parseJson(text, route?.json ?? settings)
    } catch (thrown) {
      const ours = thrown as BodyError
      if (ours.code !== 'BODY_INVALID_JSON') throw ours
      let error: Error = ours
      // Apps match on Fastify's error codes, so this throws Fastify's error. Early Fastify 5 has no code here and
      // quotes the body in its message, so there the plugin's error stays.
      stockParser(request, text === '' ? '' : '{', (stock) => {
        if (stock === null || !('code' in stock)) return
        error = namesCause(ours) ? Object.assign(stock, { message: `${stock.message}. ${ours.message}` }) : stock
        if (ours.column !== undefined) Object.assign(error, { line: ours.line, column: ours.column })
      })
      throw error
    }
  }
}

function parserFor(parse: Parse, kind: 'json' | 'text'): StreamParser {
  return (request, payload, done) => {
    const state = stateOf(request)
    if (!state) {
      readAsStock(request, payload)
        .then((text) => parse(text, request))
        .then((body) => done(null, body), done)
      return
    }
    state.decodedAs = kind
    state.settings.settle(payload)
    // A callback, not a promise: a body that is in memory is then parsed without any promise.
    if (state.route.cache && payload === request.raw && !state.store.isEncoded) {
      state.intake.spool.wait(Infinity, () => parseBody(state, payload, parse, done))
    } else {
      parseBody(state, payload, parse, done)
    }
  }
}

function parseBody(state: RequestState, payload: Readable, parse: Parse, done: ParserDone): void {
  const { route, request } = state
  let body: unknown
  try {
    const text = readText(state, payload)
    const toBody = (whole: string): unknown =>
      whole === '' && route.allowEmpty ? undefined : parse(whole, request, route)
    if (typeof text !== 'string') {
      text.then(toBody).then((late) => done(null, late), done)
      return
    }
    body = toBody(text)
  } catch (error) {
    done(error as Error)
    return
  }
  done(null, body)
}

function readText(state: RequestState, payload: Readable): Eventually<string> {
  const { request, store, settings, route, intake } = state
  const asJson = state.decodedAs === 'json'
  const isShared = payload === request.raw && isBeingRead(payload)
  // An uncached body can be read only once. If a hook is reading `request.raw`, the parser must share that stream.
  if (payload !== request.raw || (isShared && !route.cache)) {
    return payloadBytes(state, payload).then((bytes) => decodeBody(bytes, settings, asJson))
  }
  const text = wholeText(store, store.isEncoded, asJson)
  if (!isShared) return text
  const others = untilRead(payload, () => intake.rawStream?.position ?? 0)
  return Promise.all([text, others]).then(([whole]) => whole)
}
