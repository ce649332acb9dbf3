import { setTimeout as sleep } from 'node:timers/promises'
import type { FastifyRequest } from 'fastify'
import { type Dispatcher, request as send } from 'undici'
import { type Content, rangeOf } from '../../src/api/content.js'
import { badValue, checkCount } from '../../src/core/arguments.js'
import { ignore } from '../../src/core/bytes.js'
import { BodyError } from '../../src/core/errors/errors.js'
import { consumed } from '../../src/core/rewind/cursor.js'
import type { Spool } from '../../src/core/rewind/spool.js'
import { arrival } from '../../src/core/rewind/whole.js'
import { watchClient } from './client-watch.js'
import type { UndiciOptions } from './download.js'
import { forwardedHeaders, type Headers, otherBody, ownBody } from './outgoing.js'
import { isConnectionError, markUpstreamFault } from './upstream-errors.js'

/** How an attempt has ended: with a response's status, or with an error. The first has the number 1. */
interface Attempt {
  statusCode: number | undefined
  error: (Error & { code?: string }) | undefined
  attempt: number
}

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
   * Stops the call, also while the body is still arriving.
   * @example { signal: AbortSignal.timeout(60_000) }
   */
  signal?: AbortSignal
}

type ForwardedRequest = Pick<FastifyRequest, 'method' | 'headers'> & { raw: object; content: Content }

const FIRST_BACKOFF = 100
const LONGEST_BACKOFF = 2000
const LONGEST_RETRY_AFTER = 10_000

function retriesByDefault({ statusCode = 0, error }: Attempt): boolean {
  return [502, 503, 504].includes(statusCode) || isConnectionError(error)
}

/**
 * Sends a request's body on exactly as it came, from its first byte on each attempt, until the client leaves.
 * @example const { statusCode, body } = await forward(request, upstream, { attempts: 3 })
 */
export async function forward(
  request: ForwardedRequest,
  url: string | URL,
  options: ForwardOptions = {},
): Promise<Dispatcher.ResponseData> {
  const {
    attempts = 1,
    shouldRetry = retriesByDefault,
    headers: overrides,
    signal: given,
    body: other,
    ...undiciOptions
  } = options
  checkCount(attempts, 'attempts', 1)
  if (typeof shouldRetry !== 'function') throw new TypeError(badValue('shouldRetry', 'a function', shouldRetry))
  const { body, labels, done } =
    other === undefined ? ownBody(request.content) : otherBody(other, request.headers['content-type'])

  const client = watchClient(request.raw, given)
  const { signal } = client
  let response: Dispatcher.ResponseData | undefined
  try {
    const { spool, end } = rangeOf(body)
    if (attempts > 1 && !spool.isCached) throw consumed(`${attempts} attempts would each need to read it`)
    // Retries need all of it anyway, and this way the length is known and a bad upload never reaches the upstream.
    const waits = attempts > 1 || (other !== undefined && spool.isCached)
    if (waits && end === Infinity) await arrivalOf(spool, signal)
    const headers = forwardedHeaders(request.headers, [labels, overrides ?? {}], body.size)
    for (let attempt = 1; ; attempt++) {
      signal.throwIfAborted()
      const stream = body.size === 0 ? null : body.stream().on('error', ignore)
      let error: Error | undefined
      try {
        response = await send(url, { method: request.method, ...undiciOptions, headers, body: stream, signal })
        response.body.on('error', ignore)
      } catch (thrown) {
        stream?.destroy()
        if (signal.aborted || thrown instanceof BodyError) throw thrown
        error = markUpstreamFault(thrown) as Error
      }

      const asked = retryAfter(response)
      const mayRetry = attempt < attempts && asked <= LONGEST_RETRY_AFTER
      if (!mayRetry || !(await shouldRetry({ statusCode: response?.statusCode, error, attempt }))) {
        if (response === undefined) throw error
        if (response.body.closed || isEmpty(response)) client.stop()
        else response.body.once('close', client.stop)
        return response
      }
      response?.body.destroy()
      response = undefined
      stream?.destroy()
      // Jitter keeps the requests that failed together from coming back together.
      const backoff = Math.min(FIRST_BACKOFF * 2 ** (attempt - 1), LONGEST_BACKOFF) * (0.75 + Math.random() / 4)
      await sleep(Math.max(asked, backoff), undefined, { signal })
    }
  } catch (error) {
    response?.body.destroy()
    client.stop()
    // `sleep` throws an error of its own, which has no status.
    throw signal.aborted && (error as Error | undefined)?.cause === signal.reason ? signal.reason : error
  } finally {
    done()
  }
}

function arrivalOf(spool: Spool, signal: AbortSignal): Promise<unknown> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted()
    signal.addEventListener('abort', () => reject(signal.reason))
    arrival(spool).then(resolve, reject)
  })
}

/** The milliseconds that a response asks for, in seconds or by a date (RFC 9110, section 10.2.3). */
function retryAfter(response: Dispatcher.ResponseData | undefined): number {
  const value = [response?.headers['retry-after'] ?? []].flat()[0]?.trim() ?? ''
  return (/^\d+(?:\.\d+)?$/.test(value) ? 1000 * Number(value) : Date.parse(value) - Date.now()) || 0
}

/** Nobody reads such a body, and so it never closes. */
function isEmpty({ statusCode, headers }: Dispatcher.ResponseData): boolean {
  return statusCode === 204 || statusCode === 304 || headers['content-length'] === '0'
}
