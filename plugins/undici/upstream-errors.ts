import type { Readable } from 'node:stream'
import { ignore } from '../../src/core/bytes.js'
import { BodyError, reassigned } from '../../src/core/errors/errors.js'

const CONNECTION_ERROR =
  /^(?:ECONN(?:REFUSED|RESET|ABORTED)|EPIPE|ETIMEDOUT|E(?:HOST|NET)(?:UNREACH|DOWN)|ENOTFOUND|EAI_AGAIN|UND_ERR_(?:SOCKET|CONNECT_TIMEOUT))$/

const BAD_RESPONSE = /^(?:HPE_|UND_ERR_(?:RES_|HEADERS_|BODY_TIMEOUT))/

/** OpenSSL's names for a certificate that it does not trust, and Node's for a handshake that fails. */
const BAD_HANDSHAKE =
  /^(?:ERR_SSL_|ERR_TLS_(?:CERT|DH_|HANDSHAKE)|EPROTO$|UNABLE_TO_|CERT_|CRL_|ERROR_IN_C|INVALID_(?:CA|PURPOSE)$|(?:DEPTH_ZERO_)?SELF_SIGNED_|PATH_LENGTH_EXCEEDED|HOSTNAME_MISMATCH)/

function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | null | undefined)?.code)
}

function messageOf(error: unknown): string {
  return String((error as Error | null | undefined)?.message)
}

/** An HTTP/2 stream or session that the upstream has ended. undici has no code of its own for some of these. */
function isHttp2Reset(error: unknown): boolean {
  const code = codeOf(error)
  return (
    /^ERR_HTTP2_(?:STREAM_|SESSION_|GOAWAY_|ERROR$)/.test(code) ||
    (code === 'UND_ERR_INFO' && /^HTTP\/2/.test(messageOf(error)))
  )
}

export function isConnectionError(error: unknown): boolean {
  return CONNECTION_ERROR.test(codeOf(error)) || isHttp2Reset(error)
}

/** undici gives some of its parser's errors no code. */
function isParserError(error: unknown): boolean {
  return (error as Error | null | undefined)?.name === 'HTTPParserError'
}

/** Whether a response's body failed by ending early. To the parser, a chunked one has then ended in the wrong place. */
export function isCutShort(error: unknown): boolean {
  if (isParserError(error)) return /EOF/.test(`${codeOf(error)} ${messageOf(error)}`)
  return (
    isHttp2Reset(error) ||
    ['UND_ERR_SOCKET', 'UND_ERR_RES_CONTENT_LENGTH_MISMATCH', 'ECONNRESET'].includes(codeOf(error))
  )
}

/** `bodyTimeout` is not among these: by then the upstream has answered, and has broken off. */
const NO_ANSWER_IN_TIME = /^(?:ETIMEDOUT|UND_ERR_(?:CONNECT|HEADERS)_TIMEOUT)$/

/**
 * Gives undici's error the status 502 or 504 if the upstream is at fault. The error keeps its class and its code. The
 * client will see its message and get its `headers`, so both lose what belongs to the upstream.
 */
export function markUpstreamFault(error: unknown): unknown {
  const code = codeOf(error)
  const marked = error as Error & { statusCode?: number; headers?: unknown }
  const namesHost = CONNECTION_ERROR.test(code) || BAD_HANDSHAKE.test(code)
  // undici's RetryAgent and its responseError interceptor put the upstream's headers on these two.
  const hasGivenUp = code === 'UND_ERR_REQ_RETRY'
  if (hasGivenUp || code === 'UND_ERR_RESPONSE') delete marked.headers
  if (!namesHost && !hasGivenUp && !isHttp2Reset(error) && !isParserError(error) && !BAD_RESPONSE.test(code))
    return error

  // The stack keeps the old message for the log, as V8 writes it when an error is made.
  if (namesHost) marked.message = `The connection to the upstream failed (${code}).`
  marked.statusCode = NO_ANSWER_IN_TIME.test(code) ? 504 : 502
  return error
}

/**
 * The error for a signal that has fired: 408 while the client's body is awaited, and else 504 for a timeout. It is a
 * copy, as several calls may share one signal. A reason that the app has chosen itself is left alone.
 */
export function abortWithStatus(reason: unknown, isAwaitingClient: boolean): unknown {
  if (!(reason instanceof DOMException) || 'statusCode' in reason) return reason
  if (!(isAwaitingClient || reason.name === 'TimeoutError')) return reason
  return Object.assign(new DOMException(reason.message, reason.name), { statusCode: isAwaitingClient ? 408 : 504 })
}

/** Maps any error in reading a response. A `BodyError` that would blame the client becomes a 502 about the response. */
export function asResponseError(error: unknown): unknown {
  if (!(error instanceof BodyError)) return markUpstreamFault(abortWithStatus(error, false))
  return error.statusCode < 500 ? reassigned(error, 'response', 502) : error
}

/**
 * Marks the error of a response's body as the body is destroyed. So it has its status before any reader sees it, even
 * one that reads through a generator of the app's.
 */
export function markFaultsOf(body: Readable): void {
  body.on('error', ignore).destroy = destroyMarked
}

function destroyMarked<Body extends Readable>(this: Body, error?: Error): Body {
  // This comes from `body.json()`, and V8's message quotes the bytes.
  if (error instanceof SyntaxError) {
    const message = 'The response is not valid JSON.'
    Object.assign(error, { message, stack: `SyntaxError: ${message}`, statusCode: 502 })
  }
  return Object.getPrototypeOf(this).destroy.call(this, error && markUpstreamFault(error))
}
