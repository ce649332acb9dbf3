import type { Dispatcher } from 'undici'
import { ignore } from '../../src/core/bytes.js'
import { tooLarge, truncated } from '../../src/core/errors/errors.js'
import { unknownTransferCoding } from '../../src/core/http/messages.js'
import { nodeStreamFeed } from '../../src/core/stream/node-stream.js'
import { ReaderState } from '../../src/core/stream/reader-state.js'
import { oneContentType } from './hop-by-hop.js'
import { asResponseError, isCutShort } from './upstream-errors.js'

// An upstream's response as a source of bytes, for `download` and for `response.content`.

export const DEFAULT_RESPONSE_LIMIT = '64mb'

export interface ResponseSource {
  readonly reader: ReaderState
  /** The Content-Length, if there is one. */
  readonly size: number | undefined
  readonly type: string | undefined
  readonly encoding: string | undefined
}

/** Throws a 502 for a response whose bytes cannot be read as they were meant. */
export function refuseUnreadable({ headers, body }: Dispatcher.ResponseData): void {
  const refusal = unknownTransferCoding(headers['transfer-encoding'])
  if (refusal === undefined) return
  body.on('error', ignore).destroy()
  throw asResponseError(refusal)
}

/** `onPiece` gets the count of bytes so far. A cut is `BODY_TRUNCATED`, and a stated size over `limit` fails at once. */
export function responseSource(
  { statusCode, headers, body }: Dispatcher.ResponseData,
  method: string | undefined,
  limit: number,
  onPiece?: (received: number, size: number | undefined) => void,
): ResponseSource {
  const hasBody = method !== 'HEAD' && statusCode !== 204 && statusCode !== 304
  const size = hasBody && headers['content-length'] ? Number(headers['content-length']) : undefined
  const feed = nodeStreamFeed(body)
  let received = 0
  const pull = async (): Promise<Buffer | null> => {
    // undici takes the length on a 304 for that of a body, and fails it.
    if (!hasBody) return null
    if (size !== undefined && size > limit) throw tooLarge(limit, size)
    const piece = await Promise.resolve(feed.pull()).catch((error: unknown) => {
      throw isCutShort(error) ? truncated(received, size, { cause: error }) : error
    })
    received += piece?.length ?? 0
    if (piece !== null && received <= limit) onPiece?.(received, size)
    return piece
  }
  const codings = headers['content-encoding']?.toString().split(',')
  return {
    reader: new ReaderState({ ...feed, pull }),
    size,
    type: oneContentType(headers['content-type']),
    // S3 stores the header of the upload, whose framing it has undone.
    encoding: codings?.filter((name) => name.trim().toLowerCase() !== 'aws-chunked').join(),
  }
}
