import type { FastifyReply } from 'fastify'
import { badValue } from '../../src/arguments.js'
import { ignore, isBytesOrText, toBuffer } from '../../src/bytes.js'
import { contentOver, storeFrom } from '../../src/content/content.js'
import { Cursor } from '../../src/content/cursor.js'
import { arrival } from '../../src/content/whole.js'
import { adaptAll } from '../../src/readers/multi-reader.js'
import { Reader, readerStateOf, type Source } from '../../src/readers/reader.js'
import { scopeOf } from './scope.js'
import { Transfer } from './transfer.js'

/** What goes in front of a source: bytes, a string, or a function of the source's size that gives either. */
export type Prefix = string | Uint8Array | ((size: number) => string | Uint8Array)

export function sendParts(this: FastifyReply, ...sources: Source[]): FastifyReply {
  const parts = adaptAll(sources)
  const transfer = new Transfer(this)
  transfer.send(parts.map((part) => transfer.own(part)))
  return this
}

export function sendPrefixed(this: FastifyReply, header: Prefix, source: Source): FastifyReply {
  const reader = Reader.from(source)
  if (typeof header !== 'function' && !isBytesOrText(header)) {
    reader.close().catch(ignore)
    throw new TypeError(badValue('header', 'a string, bytes or a function of the size', typeof header))
  }
  const transfer = new Transfer(this)
  const send = (body: Reader): void => {
    try {
      const prefix = typeof header === 'function' ? header(body.remaining as number) : header
      transfer.send([Reader.from(toBuffer(prefix, 'What the header function returns')), body])
    } catch (error) {
      transfer.fail(error as Error)
    }
  }
  transfer.own(reader)
  if (reader.remaining !== undefined) send(reader)
  else if (transfer.isBodyless) transfer.send([reader])
  else measured(reader, transfer, this).then(send, (error: Error) => transfer.fail(error))
  return this
}

/** The same bytes with a known size. A cached body is in a spool already, and anything else goes into one. */
async function measured(reader: Reader, transfer: Transfer, reply: FastifyReply): Promise<Reader> {
  const { feed } = readerStateOf(reader)
  if (feed instanceof Cursor && feed.rewinds) {
    await feed.measure()
    return reader
  }
  const { budget, json } = scopeOf(reply.server)
  const store = storeFrom(reader, { type: undefined, encoding: undefined, limit: Infinity, budget, json })
  transfer.onEnd(() => store.free())
  await arrival(store.spool(false))
  return transfer.own(contentOver(store).reader())
}
