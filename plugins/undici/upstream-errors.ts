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

/** Gives undici's error a status of 502 where the upstream is at fault. It keeps its class and its code. */
export function markUpstreamFault(error: unknown): unknown {
  const code = codeOf(error)
  const isUpstreams =
    isConnectionError(error) || isParserError(error) || BAD_RESPONSE.test(code) || BAD_HANDSHAKE.test(code)
  return isUpstreams ? Object.assign(error as Error, { statusCode: 502 }) : error
}

/** The same for any error in reading a response, where what would blame a client speaks of the response instead. */
export function asResponseError(error: unknown): unknown {
  if (!(error instanceof BodyError)) return markUpstreamFault(error)
  return error.statusCode < 500 ? reassigned(error, 'response', 502) : error
}
