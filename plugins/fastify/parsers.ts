import type { Readable } from 'node:stream'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { Content } from '../../src/content/content.js'
import { wholeText } from '../../src/content/whole.js'
import { Reader } from '../../src/readers/reader.js'
import { parseJson } from '../../src/text/json.js'
import type { Exchange } from './exchange.js'
import { exchangeOf, heldBy, OPTED_OUT, smallBodyOf } from './held.js'
import { demoteNewestPattern, hasCatchAll } from './internals.js'
import { scopeOf } from './scope.js'
import { SmallBody } from './small-body.js'
import { blameClient, readAsStock, refuseType } from './stock-reading.js'

type Done = (error: Error | null, body?: unknown) => void
type Parser = (request: FastifyRequest, payload: Readable, done: Done) => void

/** Turns the text of a body into `request.body`, or throws. */
type Parse = (text: string, request: FastifyRequest) => unknown

/**
 * Puts the plugin's parsers in the place of Fastify's built-in ones. This waits until the server is ready, because a
 * built-in parser can be replaced only once, and that turn belongs to the user.
 */
export function installParsers(app: FastifyInstance): void {
  if (!scopeOf(app).parsers) return
  // The patterns add +json, and other letter case on early Fastify 5.
  replaceBuiltIn(app, 'application/json', /^application\/(?:[^;\s]+\+)?json\s*(?:;|$)/i, parserFor(jsonParse(app)))
  replaceBuiltIn(
    app,
    'text/plain',
    /^text\/plain\s*(?:;|$)/i,
    parserFor((text) => text),
  )
}

/** Where the user has a parser, the pattern stays out too: it would be a way around whatever that parser checks. */
function replaceBuiltIn(app: FastifyInstance, type: string, pattern: RegExp, parser: Parser): void {
  if (!app.hasContentTypeParser(type)) return
  try {
    app.addContentTypeParser(type, parser)
  } catch (error) {
    if ((error as { code?: string }).code === 'FST_ERR_CTP_ALREADY_PRESENT') return
    throw error
  }
  if (hasCatchAll(app) || app.hasContentTypeParser(pattern)) return
  app.addContentTypeParser(pattern, whereValidated(parser))
  demoteNewestPattern(app)
}

/** Fastify alone has no parser for these types, so its answer stands wherever no schema would check the result. */
function whereValidated(parser: Parser): Parser {
  return (request, payload, done) => {
    if (request.is404) done(null)
    else if (heldBy(request) === OPTED_OUT || escapesSchema(request)) refuseType().catch(done)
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

function parserFor(parse: Parse): Parser {
  return function parser(request, payload, done) {
    const small = payload === request.raw ? smallBodyOf(request) : undefined
    if (small?.arrived) parseStored(small, parse, request, done)
    else if (small !== undefined) small.wait(() => parser(request, payload, done))
    else parseAny(payload, parse, request, done)
  }
}

function parseAny(payload: Readable, parse: Parse, request: FastifyRequest, done: Done): void {
  const exchange = exchangeOf(request)
  if (exchange !== undefined && payload === request.raw && exchange.route.cache && !exchange.store.isEncoded) {
    const { spool } = exchange.intake
    if (spool.has(Infinity)) parseStored(exchange, parse, request, done)
    else spool.wait(Infinity, () => parseStored(exchange, parse, request, done))
    return
  }
  const text = heldBy(request) === OPTED_OUT ? readAsStock(request, payload) : readSlowly(exchange, request, payload)
  parseLater(text, parse, request, done)
}

/** A body that is in memory costs no stream and no promise. */
function parseStored(held: Exchange | SmallBody, parse: Parse, request: FastifyRequest, done: Done): void {
  let body: unknown
  try {
    const text =
      held instanceof SmallBody ? (held.text() ?? wholeText(held.store(), false)) : wholeText(held.store, false)
    if (text instanceof Promise) {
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

async function readSlowly(exchange: Exchange | undefined, request: FastifyRequest, payload: Readable): Promise<string> {
  if (payload === request.raw) return exchange === undefined ? '' : exchange.content.text()
  const bytes = await Reader.from(payload).readAll().catch(blameClient)
  const { type, encoding, limit } = exchange?.store.rules ?? {}
  // A decompressor is known by its `receivedEncodedLength`. A stream that only watches leaves the bytes encoded.
  const isAsSent = bytes.length === exchange?.intake.spool.received && !('receivedEncodedLength' in payload)
  const spool = { threshold: Infinity, memory: Infinity }
  const content = Content.from(bytes, {
    type,
    encoding: isAsSent ? encoding : undefined,
    limit: limit ?? Infinity,
    spool,
  })
  return content.text().finally(() => content.release())
}
