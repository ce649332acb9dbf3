import type { Readable } from 'node:stream'
import { ignore } from '../../../src/bytes.js'
import { Content } from '../../../src/content/content.js'
import { tooLarge } from '../../../src/errors.js'
import { copyOf } from '../../../src/http/raw-stream.js'
import { nodeStreamFeed } from '../../../src/readers/node-stream.js'
import { Reader, readerOver } from '../../../src/readers/reader.js'
import type { RequestState } from '../request/request-state.js'
import { blameClient } from './stock-parser.js'

/** Honours a stream that a hook has put in the place of the body, such as a decompressor. */
export function adoptPayload(state: RequestState, payload: Readable): void {
  if (typeof payload.push !== 'function') return
  state.payload = payload.on('error', ignore)
  limitOutput(state, payload)
  if (state.route.parse) return

  const feed = nodeStreamFeed(payload)
  const pull = async (): Promise<Buffer | null> => {
    try {
      return await feed.pull()
    } catch (error) {
      throw state.refusal?.error ?? error
    }
  }
  const { store } = state
  store.decodeFrom(readerOver({ ...feed, pull }), 'receivedEncodedLength' in payload ? undefined : store.rules.encoding)
}

/** Counts where the stream's bytes enter it, which binds whichever parser reads them. */
function limitOutput(state: RequestState, payload: Readable): void {
  const { limit } = state.rules
  const { push } = payload
  let count = 0
  const admits = (bytes: number): boolean => {
    count += bytes
    if (count <= limit) return true
    const error = tooLarge(limit, count, 'The decompressed body')
    state.refuse(error)
    payload.destroy(copyOf(error))
    return false
  }
  if (payload.readableObjectMode || !admits(payload.readableLength)) return
  payload.push = (piece: Uint8Array | string | null, encoding) =>
    admits(piece ? Buffer.byteLength(piece, encoding) : 0) && push.call(payload, piece, encoding)
}

/** The text of such a stream. */
export async function payloadText({ rules, intake }: RequestState, payload: Readable): Promise<string> {
  const bytes = await Reader.from(payload).readAll().catch(blameClient)
  const { type, encoding, limit } = rules
  // A decompressor is known by its `receivedEncodedLength`. A stream that only watches leaves the bytes encoded.
  const isAsSent = bytes.length === intake.spool.received && !('receivedEncodedLength' in payload)
  const spool = { threshold: Infinity, memory: Infinity }
  const content = Content.from(bytes, { type, encoding: isAsSent ? encoding : undefined, limit, spool })
  return content.text().finally(() => content.release())
}
