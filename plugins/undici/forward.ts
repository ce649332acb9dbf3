import type { IncomingHttpHeaders } from 'node:http'
import type { Readable } from 'node:stream'
import type { FastifyRequest } from 'fastify'
import { type Dispatcher, request as send } from 'undici'
import { type Content, rangeOf } from '../../src/api/content.js'
import { readerStateOf } from '../../src/api/reader.js'
import { parseSize, type Size } from '../../src/core/arguments.js'
import { ignore } from '../../src/core/bytes.js'
import { BodyError } from '../../src/core/errors/errors.js'
import { consumed } from '../../src/core/rewind/cursor.js'
import { arrival } from '../../src/core/rewind/whole.js'
import { nextTurn } from '../../src/core/stream/turns.js'
import { startLifetime } from '../fastify/request/bodyless.js'
import { stateOf } from '../fastify/request/state-of.js'
import { Answer, type ForwardResponse } from './answer.js'
import { ClientWatch } from './client-watch.js'
import type { UndiciOptions } from './download.js'
import type { Headers } from './hop-by-hop.js'
import { forwardedHeaders, otherBody, ownBody } from './outgoing.js'
import { DEFAULT_RESPONSE_LIMIT, refuseUnreadable } from './response-source.js'
import { type Attempt, type AttemptResult, checkRetries, withRetries } from './retries.js'
import { markFaultsOf, markUpstreamFault } from './upstream-errors.js'

export interface ForwardOptions extends Omit<UndiciOptions, 'body' | 'headers' | 'signal'> {
  /**
   * How often to try. 1 by default.
   * @example { attempts: 3 }
   */
  attempts?: number
  /**
   * Whether to try again, while attempts are left. By default after a connection error, 502, 503 or 504.
   * @example { attempts: 3, shouldRetry: ({ statusCode }) => statusCode === 503 }
   */
  shouldRetry?: (attempt: Attempt) => boolean | Promise<boolean>
  /**
   * Set over the request's own headers. `undefined` removes one.
   * @example { headers: { cookie: undefined, 'x-tenant': 'acme' } }
   */
  headers?: Headers
  /**
   * What to send in the place of the request's body, with its own length and no Content-Encoding.
   * @example { body: JSON.stringify({ id: 7 }) }
   */
  body?: string | Uint8Array | Content | undefined
  /**
   * The most bytes in `response.content`, as sent and again after decompression. 64 MiB by default.
   * @example { limit: '8mb' }
   */
  limit?: Size
  /**
   * Stops the call, also while the body is still arriving.
   * @example { signal: AbortSignal.timeout(60_000) }
   */
  signal?: AbortSignal
}

type ForwardedRequest = Pick<FastifyRequest, 'method' | 'headers'> & { raw: object; content: Content }

/** A body of up to this size is sent as one Buffer if it has arrived, which costs undici much less than a stream. */
const SMALL_REQUEST = 16 * 1024

/**
 * Sends a request's body on exactly as it came, from its first byte on each attempt, until the client leaves.
 * @example const { statusCode, content } = await forward(request, upstream, { attempts: 3 })
 */
export async function forward(
  request: ForwardedRequest,
  url: string | URL,
  options: ForwardOptions = {},
): Promise<ForwardResponse> {
  const { attempts = 1, shouldRetry, headers = {}, signal, body: other, limit: size, ...undiciOptions } = options
  const retries = checkRetries(attempts, shouldRetry)
  const limit = parseSize(size ?? DEFAULT_RESPONSE_LIMIT, 'limit')
  const outgoing = other === undefined ? ownBody(request.content) : otherBody(other, request.headers['content-type'])
  const served = request as FastifyRequest
  const lifetime = startLifetime(served)
  const watch = new ClientWatch(request.raw, signal, () => stateOf(served)?.intake.spool.isAwaited === true)
  try {
    const { body, labels } = outgoing
    await awaitBody(body, attempts, other !== undefined, watch)
    const call = { method: request.method, ...undiciOptions }
    const sentHeaders = forwardedHeaders(request.headers, [labels, headers], body.size)
    const response = await withRetries(() => sendOnce(url, call, sentHeaders, body, watch), retries, watch)
    if (response.body.closed || hasNoBody(response)) watch.stop()
    else response.body.once('close', watch.stop)
    refuseUnreadable(response)
    new Answer(response, served, lifetime, call.method, limit)
    return response as ForwardResponse
  } catch (error) {
    watch.stop()
    throw error
  } finally {
    outgoing.done()
  }
}

/** Waits for as much of the body as must be here before the first attempt. */
function awaitBody(
  body: Content,
  attempts: number,
  isOther: boolean,
  watch: ClientWatch,
): Promise<unknown> | undefined {
  const { spool, end } = rangeOf(body)
  if (attempts > 1 && !spool.isCached) throw consumed(`${attempts} attempts would each need to read it`)
  // Retries need all of it anyway, and this way the length is known and a bad upload never reaches the upstream.
  const needsAll = attempts > 1 || (isOther && spool.isCached)
  if (needsAll && end === Infinity) return watch.race(arrival(spool))
  // A small body mostly comes in the same packet as its headers, and Node hands it over later in this turn.
  return !spool.ended && (body.size ?? Infinity) <= SMALL_REQUEST ? nextTurn() : undefined
}

/** One attempt. It gives the error of an upstream that may be tried again, and throws any other. */
async function sendOnce(
  url: string | URL,
  call: UndiciOptions,
  headers: IncomingHttpHeaders,
  content: Content,
  watch: ClientWatch,
): Promise<AttemptResult> {
  if (watch.hasFired) throw watch.reason
  const { size = Infinity } = content
  const isAtHand = size <= SMALL_REQUEST && rangeOf(content).spool.ended
  let stream: Readable | undefined
  let bytes: Buffer | null = null
  if (!isAtHand && size > 0) stream = content.stream().on('error', ignore)
  else if (size > 0) bytes = await readOnce(content, size)
  try {
    // It may have fired during that read, and undici hears only of what is still to come.
    if (watch.hasFired) throw watch.reason
    const response = await send(url, { ...call, headers, body: stream ?? bytes, signal: watch })
    markFaultsOf(response.body)
    return { response, stream }
  } catch (thrown) {
    stream?.destroy()
    if (watch.hasFired || thrown instanceof BodyError) throw thrown
    return { error: markUpstreamFault(thrown) as Error }
  }
}

function readOnce(content: Content, size: number): Promise<Buffer | null> {
  const reader = content.reader()
  return reader.readFull(size).finally(() => readerStateOf(reader).closeQuietly())
}

/** Nobody reads such a body, and so it never closes. */
function hasNoBody({ statusCode, headers }: Dispatcher.ResponseData): boolean {
  return statusCode === 204 || statusCode === 304 || headers['content-length'] === '0'
}
