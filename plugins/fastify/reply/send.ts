import type { FastifyReply } from 'fastify'
import { contentOver } from '../../../src/api/content.js'
import { adaptAll } from '../../../src/api/multi-reader.js'
import { Reader, readerOver, readerStateOf, type Source } from '../../../src/api/reader.js'
import { badValue } from '../../../src/core/arguments.js'
import { andThen, ignore, isBytesOrText, toBuffer } from '../../../src/core/bytes.js'
import { Cursor } from '../../../src/core/rewind/cursor.js'
import { storeFrom } from '../../../src/core/rewind/store.js'
import { arrival } from '../../../src/core/rewind/whole.js'
import { isNodeStream, nodeStreamFeed } from '../../../src/core/stream/node-stream.js'
import { scopeOf } from '../routes/scope.js'
import { StreamedResponse } from './streamed-response.js'

/** What goes in front of a source: bytes, a string, or a function of the source's size that gives either. */
export type Prefix = string | Uint8Array | ((size: number) => string | Uint8Array)

export function sendParts(this: FastifyReply, ...sources: Source[]): FastifyReply {
  const parts = adaptAll(sources.map(asSent))
  const response = new StreamedResponse(this)
  response.send(parts.map((part) => response.own(part)))
  return this
}

export function sendPrefixed(this: FastifyReply, header: Prefix, source: Source): FastifyReply {
  const reader = Reader.from(asSent(source))
  if (typeof header !== 'function' && !isBytesOrText(header)) {
    reader.close().catch(ignore)
    throw new TypeError(badValue('header', 'a string, bytes or a function of the size', typeof header))
  }
  const response = new StreamedResponse(this)
  const send = (body: Reader): void => {
    try {
      const prefix = typeof header === 'function' ? header(body.remaining as number) : header
      // An async header function gets a TypeError below. If its promise also rejects, that must not go unhandled.
      Promise.resolve(prefix).catch(ignore)
      response.send([Reader.from(toBuffer(prefix, 'What the header function returns')), body])
    } catch (error) {
      response.fail(error)
    }
  }
  response.own(reader)
  if (reader.remaining !== undefined) send(reader)
  else if (response.isBodyless) response.send([reader])
  else measured(reader, response, this).then(send, (error: unknown) => response.fail(error))
  return this
}

/** As `reply.send` does, this sends `createReadStream(path, 'base64')` as base64, where a reader would give its bytes. */
export function asSent(source: Source): Source {
  if (typeof source === 'function') return () => andThen(source(), asSent)
  const hasEncoding = typeof source === 'object' && source !== null && isNodeStream(source) && source.readableEncoding
  return hasEncoding ? readerOver(nodeStreamFeed(source, undefined, true)) : source
}

/** Returns a reader of the same bytes whose size is known. Anything but a cached body is first copied into a spool. */
async function measured(reader: Reader, response: StreamedResponse, reply: FastifyReply): Promise<Reader> {
  const { feed } = readerStateOf(reader)
  if (feed instanceof Cursor && feed.rewinds) {
    await feed.measure()
    return reader
  }
  const { budget, json } = scopeOf(reply.request)
  const store = storeFrom(readerStateOf(reader), {
    type: undefined,
    encoding: undefined,
    limit: Infinity,
    budget,
    json,
  })
  response.onEnd(() => store.free())
  await arrival(store.spool(false))
  return response.own(contentOver(store).reader())
}
