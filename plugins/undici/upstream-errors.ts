import { BodyError, reassigned } from '../../src/errors.js'

const CONNECTION_ERROR =
  /^(?:ECONN(?:REFUSED|RESET|ABORTED)|EPIPE|ETIMEDOUT|E(?:HOST|NET)(?:UNREACH|DOWN)|ENOTFOUND|EAI_AGAIN|UND_ERR_(?:SOCKET|CONNECT_TIMEOUT))$/

const BAD_RESPONSE = /^(?:HPE_|UND_ERR_(?:RES_|HEADERS_|BODY_TIMEOUT))/

function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | null | undefined)?.code)
}

export function isConnectionError(error: unknown): boolean {
  return CONNECTION_ERROR.test(codeOf(error))
}

/** undici gives some of its parser's errors no code. */
function isParserError(error: unknown): boolean {
  return (error as Error | null | undefined)?.name === 'HTTPParserError'
}

/** Whether a response's body failed by ending early. To the parser, a chunked one has then ended in the wrong place. */
export function isCutShort(error: unknown): boolean {
  if (isParserError(error)) return /EOF/.test(`${codeOf(error)} ${(error as Error).message}`)
  return ['UND_ERR_SOCKET', 'UND_ERR_RES_CONTENT_LENGTH_MISMATCH', 'ECONNRESET'].includes(codeOf(error))
}

/** Gives undici's error a status of 502 where the upstream is at fault. It keeps its class and its code. */
export function markUpstreamFault(error: unknown): unknown {
  const isUpstreams = isConnectionError(error) || isParserError(error) || BAD_RESPONSE.test(codeOf(error))
  return isUpstreams ? Object.assign(error as Error, { statusCode: 502 }) : error
}

/** The same for any error in reading a response, where what would blame a client speaks of the response instead. */
export function blameResponse(error: unknown): unknown {
  if (!(error instanceof BodyError)) return markUpstreamFault(error)
  return error.statusCode < 500 ? reassigned(error, 'response', 502) : error
}
