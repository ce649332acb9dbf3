import type { Readable } from 'node:stream'
import type { FastifyReply, FastifyRequest, preParsingHookHandler } from 'fastify'
import { EMPTY, ignore } from '../../src/bytes.js'
import { wholeBytes } from '../../src/content/whole.js'
import { tooLarge } from '../../src/errors.js'
import { readerOver } from '../../src/readers/reader.js'
import { nodeStreamFeed } from '../../src/readers/sources.js'
import type { Exchange } from './exchange.js'
import { exchangeOf } from './held.js'
import type { Route } from './route.js'
import { copyOf } from './transport/raw-feed.js'

type Done = (error?: Error | null) => void

/** The hook that runs right before a route's parser, when every other plugin has had its say about the payload. */
export function lastPreParsing(route: Route): preParsingHookHandler {
  const mustWait = route.rawBody !== false || (route.parse && route.allowEmpty)
  if (route.parse && !mustWait) return honourPayload
  return (request: FastifyRequest, _reply: FastifyReply, payload: Readable, done: Done) => {
    adoptIfReplaced(request, payload)
    if (!mustWait) withoutParser(request, done)
    else prepare(route, request).then((parses) => (parses ? done() : withoutParser(request, done)), done)
  }
}

/** All that most routes need of that hook. It has work only after a preParsing hook that is not the plugin's. */
export function honourPayload(request: FastifyRequest, _reply: FastifyReply, payload: Readable, done: Done): void {
  adoptIfReplaced(request, payload)
  done()
}

function adoptIfReplaced(request: FastifyRequest, payload: Readable): void {
  const exchange = payload === request.raw ? undefined : exchangeOf(request)
  if (exchange !== undefined) adopt(exchange, payload)
}

/** Sets `rawBody`, and says whether there is anything to parse. */
async function prepare(route: Route, request: FastifyRequest): Promise<boolean> {
  const exchange = exchangeOf(request)
  if (route.rawBody !== false) {
    const bytes = exchange === undefined ? EMPTY : await wholeBytes(exchange.store, false)
    request.rawBody = route.rawBody === 'utf8' ? bytes.toString() : bytes
  }
  if (!route.parse || !route.allowEmpty) return route.parse
  if (exchange === undefined) return false
  const { spool } = exchange.intake
  if (spool.size === undefined && !spool.has(0)) await new Promise<void>((resolve) => spool.wait(0, resolve))
  return spool.size !== 0
}

/**
 * Fastify reads the method once to decide whether to parse, straight after the last preParsing hook, and runs no
 * parser for one that it does not know. Hiding the headers instead fails for QUERY, which must have a type.
 * Pinned by test/plugin/stream.test.ts.
 */
function withoutParser({ raw }: FastifyRequest, proceed: () => void): void {
  const own = Object.getOwnPropertyDescriptor(raw, 'method')
  let hidden = true
  const restore = (): string => {
    if (hidden && own !== undefined) Object.defineProperty(raw, 'method', own)
    else if (hidden) Reflect.deleteProperty(raw, 'method')
    hidden = false
    return ''
  }
  Object.defineProperty(raw, 'method', { configurable: true, get: restore })
  try {
    proceed()
  } finally {
    restore()
  }
}

/** Honours a stream that a hook has put in the place of the body, such as a decompressor. */
function adopt(exchange: Exchange, payload: Readable): void {
  if (typeof payload.push !== 'function') return
  exchange.payload = payload.on('error', ignore)
  limitOutput(exchange, payload)
  if (exchange.route.parse) return

  const feed = nodeStreamFeed(payload)
  const pull = async (): Promise<Buffer | null> => {
    try {
      return await feed.pull()
    } catch (error) {
      throw exchange.refusal?.error ?? error
    }
  }
  const { store } = exchange
  store.decodeFrom(readerOver({ ...feed, pull }), 'receivedEncodedLength' in payload ? undefined : store.rules.encoding)
}

/** Counts where the stream's bytes enter it, which binds whichever parser reads them. */
function limitOutput(exchange: Exchange, payload: Readable): void {
  const { limit } = exchange.intake
  const { push } = payload
  let count = 0
  const admits = (bytes: number): boolean => {
    count += bytes
    if (count <= limit) return true
    const error = tooLarge(limit, count, 'The decompressed body')
    exchange.refuse(error)
    payload.destroy(copyOf(error))
    return false
  }
  if (payload.readableObjectMode || !admits(payload.readableLength)) return
  payload.push = (piece: Buffer | string | null, encoding) =>
    admits(piece ? Buffer.byteLength(piece, encoding) : 0) && push.call(payload, piece, encoding)
}
