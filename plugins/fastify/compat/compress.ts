import type { FastifyReply } from 'fastify'
import { type Eventually, ignore } from '../../../src/core/bytes.js'
import { looksLikeZlib } from '../../../src/core/decompress/decoder.js'
import type { ResponseBody } from '../../../src/core/prefix/response-body.js'
import { isJsonType, mediaTypeOf } from '../../../src/core/text/media-type.js'

// @fastify/compress holds a prefix back until more comes. It also labels a body as compressed without compressing
// it, when its first bytes look compressed, as a binary length can. Such responses are sent uncompressed.
// Pinned by test/fastify/compat/compress.test.ts.

/** A source that gives this much, or ends, within `FAST_WITHIN` milliseconds is fast enough to be compressed. */
const ENOUGH = 1024 * 1024
const FAST_WITHIN = 25
const SLOW = Symbol('slow')
/** @fastify/compress looks at this many bytes to see whether a body is compressed already. */
const SIGNATURE = 3

/** Fastify's docs for preParsing ask a stream that changes the body's length to set `receivedEncodedLength`. */
export function isDecompressor(payload: object | undefined): boolean {
  return payload !== undefined && 'receivedEncodedLength' in payload
}

export function mayCompress(reply: FastifyReply): boolean {
  const { compress } = reply as { compress?: unknown }
  return typeof compress === 'function' && reply.request.headers['accept-encoding'] !== undefined
}

/** @fastify/compress leaves the response alone if the request has this header. */
export function preventCompression(reply: FastifyReply): void {
  reply.request.raw.headers['x-no-compression'] = 'true'
}

/** Whether the response is a file that its client wants whole, such as an export, rather than a live feed. */
function isDocument(reply: FastifyReply, hasPrefix: boolean): boolean {
  const type = mediaTypeOf(String(reply.getHeader('content-type')))
  if (/^\s*attachment/i.test(String(reply.getHeader('content-disposition')))) return true
  return type === 'text/csv' || type === 'text/tab-separated-values' || (hasPrefix && isJsonType(type))
}

/**
 * Reads enough of the response to decide whether it may be compressed. Returns a function that reads from the start.
 */
export async function readAheadOfCompression(
  reply: FastifyReply,
  body: ResponseBody,
  hasPrefix: boolean,
): Promise<() => Eventually<Buffer | null>> {
  let timer: NodeJS.Timeout | undefined
  const late = new Promise<typeof SLOW>((resolve) => {
    timer = setTimeout(resolve, FAST_WITHIN, SLOW)
  })
  const mayBeLive = !isDocument(reply, hasPrefix)
  const pieces: Buffer[] = []
  let pending: Promise<Buffer | null> | undefined
  try {
    for (let length = 0; length < ENOUGH; ) {
      const reading = Promise.resolve(body.read())
      const piece = await (mayBeLive || length >= SIGNATURE ? Promise.race([reading, late]) : reading)
      if (piece === null) break
      if (piece === SLOW) {
        pending = reading
        break
      }
      pieces.push(piece)
      length += piece.length
    }
  } finally {
    clearTimeout(timer)
  }

  const head = Buffer.concat(pieces)
  if ((mayBeLive && pending !== undefined) || looksLikeZlib(head) || (head[0] === 0x1f && head[1] === 0x8b)) {
    preventCompression(reply)
  }
  pending?.catch(ignore)
  const queue = [head.length > 0 && Promise.resolve(head), pending].filter((read) => read instanceof Promise)
  return () => queue.shift() ?? body.read()
}
