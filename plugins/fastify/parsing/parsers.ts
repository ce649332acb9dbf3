import type { Readable } from 'node:stream'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { wholeText } from '../../../src/content/whole.js'
import { parseJson } from '../../../src/text/json.js'
import { demoteNewestPattern, parsersOf } from '../compat/fastify-internals.js'
import { type RequestState, stateOf } from '../request/request-state.js'
import { ownParsers, routeOf } from '../routes/route.js'
import { scopeOf } from '../routes/scope.js'
import { payloadText } from './payload.js'
import { readAsStock, refuseType } from './stock-parser.js'

type Done = (error: Error | null, body?: unknown) => void
type Parser = (request: FastifyRequest, payload: Readable, done: Done) => void

/** Turns the text of a body into `request.body`, or throws. */
type Parse = (text: string, request: FastifyRequest) => unknown

// The patterns add +json, and other letter case on early Fastify 5.
const JSON_TYPES = /^application\/(?:[^;\s]+\+)?json\s*(?:;|$)/i
const TEXT_TYPES = /^text\/plain\s*(?:;|$)/i

/**
 * Puts the plugin's parsers in the place of Fastify's built-in ones. This waits until the server is ready, because a
 * built-in parser can be replaced only once, and that turn belongs to the user.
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
}

/** Where the user has a parser, the pattern stays out too: it would be a way around whatever that parser checks. */
function replaceBuiltIn(app: FastifyInstance, type: string, pattern: RegExp, parser: Parser): void {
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

/** Fastify alone has no parser for these types, so its answer stands wherever no schema would check the result. */
function whereValidated(parser: Parser): Parser {
  return (request, payload, done) => {
    if (request.is404) done(null)
    else if (routeOf(request) === undefined || escapesSchema(request)) refuseType().catch(done)
    else parser(request, payload, done)
  }
}

/** Fastify checks nothing where `schema.body.content` lacks the type. Early releases look it up as it is spelt. */
function escapesSchema(request: FastifyRequest): boolean {
  const validators: unknown = request.getValidationFunction('body')
  if (typeof validators !== 'object' || validators === null) return false
  return !Object.hasOwn(validators, request.mediaType ?? request.headers['content-type']?.split(';', 1)[0] ?? '')
}

function jsonParse(app: FastifyInstance): Parse {
  const rules = scopeOf(app).json
  const stockParser = app.getDefaultJsonParser(rules.protoAction, rules.constructorAction)
  return (text, request) => {
    try {
      return parseJson(text, rules)
    } catch (ours) {
      // Programs match on Fastify's codes. Its early releases have none here, and quote the body in the message.
      let error = ours
      stockParser(request, text === '' ? '' : '{', (stock) => {
        if (stock !== null && 'code' in stock) error = stock
      })
      throw error
    }
  }
}

function parserFor(parse: Parse, kind: 'json' | 'text'): Parser {
  return (request, payload, done) => {
    const state = stateOf(request)
    if (state) state.decodedAs = kind
    if (!state) parseLater(readAsStock(request, payload), parse, request, done)
    else if (payload !== request.raw) parseLater(payloadText(state, payload), parse, request, done)
    else if (!state.route.cache || state.store.isEncoded) parseStored(state, parse, done)
    else state.intake.spool.wait(Infinity, () => parseStored(state, parse, done))
  }
}

/** A body that is in memory costs no promise. */
function parseStored({ store, request }: RequestState, parse: Parse, done: Done): void {
  let body: unknown
  try {
    const text = wholeText(store, store.isEncoded)
    if (typeof text !== 'string') {
      parseLater(text, parse, request, done)
      return
    }
    body = parse(text, request)
  } catch (error) {
    done(error as Error)
    return
  }
  done(null, body)
}

function parseLater(text: Promise<string>, parse: Parse, request: FastifyRequest, done: Done): void {
  text.then((whole) => parse(whole, request)).then((body) => done(null, body), done)
}
