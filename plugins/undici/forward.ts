import type { EventEmitter } from 'node:events'
import type { IncomingHttpHeaders } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import type { FastifyRequest } from 'fastify'
import { type Dispatcher, request as send } from 'undici'
import { checkCount } from '../../src/arguments.js'
import { ignore } from '../../src/bytes.js'
import { type Content, storeOf } from '../../src/content/content.js'
import { consumed } from '../../src/content/cursor.js'
import { arrival } from '../../src/content/whole.js'
import type { UndiciOptions } from './download.js'

export interface ForwardOptions extends Omit<UndiciOptions, 'body' | 'headers' | 'signal'> {
  /** How often to try. 1 by default. A further attempt follows a connection error, 502, 503 or 504. */
  attempts?: number
  /** Set over the request's own headers. `undefined` removes one. */
  headers?: Record<string, string | string[] | undefined>
  signal?: AbortSignal
}

type Incoming = Pick<FastifyRequest, 'method' | 'headers'> & { raw: object; content: Content }

/** RFC 9110, section 7.6.1, and the three that undici sets or refuses. */
const NOT_FORWARDED =
  /^(?::|proxy-|(?:connection|keep-alive|te|trailer|transfer-encoding|upgrade|http2-settings|host|content-length|expect)$)/

const CONNECTION_ERROR =
  /^(?:ECONN(?:REFUSED|RESET|ABORTED)|EPIPE|ETIMEDOUT|E(?:HOST|NET)(?:UNREACH|DOWN)|ENOTFOUND|EAI_AGAIN|UND_ERR_(?:SOCKET|CONNECT_TIMEOUT))$/

const FIRST_BACKOFF = 100
const LONGEST_BACKOFF = 2000

/** Sends a request's body on exactly as it came, from its first byte on each attempt, until the client leaves. */
export async function forward(
  request: Incoming,
  url: string | URL,
  options: ForwardOptions = {},
): Promise<Dispatcher.ResponseData> {
  const { attempts = 1, headers: overrides, signal: given, ...undiciOptions } = options
  checkCount(attempts, 'attempts', 1)
  const body = request.content.raw
  const spool = storeOf(body).spool(false)
  if (attempts > 1 && !spool.keeps) throw consumed(`${attempts} attempts would each need to read it`)

  const client = watchClient(request.raw, given)
  const { signal } = client
  try {
    // Retries need all of it anyway, and this way the length is known and a bad upload never reaches the upstream.
    if (attempts > 1) await arrival(spool)
    const headers = forwardedHeaders(request.headers, overrides, body)
    for (let attempt = 1; ; attempt++) {
      const isLast = attempt === attempts
      signal.throwIfAborted()
      const stream = body.size === 0 ? null : body.stream().on('error', ignore)
      try {
        const response = await send(url, { method: request.method, ...undiciOptions, headers, body: stream, signal })
        if (isLast || ![502, 503, 504].includes(response.statusCode)) {
          response.body.once('close', client.stop)
          return response
        }
        response.body.on('error', ignore).destroy()
      } catch (error) {
        if (isLast || !CONNECTION_ERROR.test((error as NodeJS.ErrnoException).code ?? '')) throw error
      }
      stream?.destroy()
      // Jitter keeps the requests that failed together from coming back together.
      const backoff = Math.min(FIRST_BACKOFF * 2 ** (attempt - 1), LONGEST_BACKOFF)
      await sleep(backoff * (0.75 + Math.random() / 4), undefined, { signal })
    }
  } catch (error) {
    client.stop()
    throw error
  }
}

function forwardedHeaders(
  incoming: IncomingHttpHeaders,
  overrides: ForwardOptions['headers'] = {},
  body: Content,
): IncomingHttpHeaders {
  const named = (incoming.connection ?? '')
    .toLowerCase()
    .split(',')
    .map((name) => name.trim())
  const headers = new Map(
    Object.entries(incoming).filter(([name]) => !NOT_FORWARDED.test(name) && !named.includes(name)),
  )
  // The header may not describe these bytes: a hook that decompresses removes it, and a host that does leaves it.
  headers.set('content-encoding', storeOf(body).rules.encoding)
  for (const [name, value] of Object.entries(overrides)) headers.set(name.toLowerCase(), value)
  headers.set('content-length', body.size ? String(body.size) : undefined)
  return Object.fromEntries([...headers].filter(([, value]) => value !== undefined))
}

/** The request's own `close`, and so `request.signal`, also fires on a healthy request once its body is read. */
function watchClient(raw: object, given: AbortSignal | undefined): { signal: AbortSignal; stop(): void } {
  type Connection = EventEmitter & { destroyed?: boolean }
  const { stream, socket } = raw as { stream?: Connection; socket?: Connection | null }
  const connection = stream ?? socket
  const controller = new AbortController()
  const abort = (): void => controller.abort(given?.reason)
  if (connection?.destroyed || given?.aborted) abort()
  connection?.once('close', abort)
  given?.addEventListener('abort', abort)
  return {
    signal: controller.signal,
    stop(): void {
      connection?.off('close', abort)
      given?.removeEventListener('abort', abort)
    },
  }
}
