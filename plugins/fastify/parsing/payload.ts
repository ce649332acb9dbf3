import type { Readable } from 'node:stream'
import { LimitReader } from '../../../src/api/limit-reader.js'
import { replaceMethod } from '../../../src/core/bytes.js'
import { decodeContent, listCodings } from '../../../src/core/decompress/codings.js'
import { blameClient, copyOf, DECOMPRESSED, tooLarge } from '../../../src/core/errors/errors.js'
import { consumed } from '../../../src/core/rewind/cursor.js'
import { arrival } from '../../../src/core/rewind/whole.js'
import { nodeStreamFeed } from '../../../src/core/stream/node-stream.js'
import { ReaderState } from '../../../src/core/stream/reader-state.js'
import { readAll } from '../../../src/core/stream/scan.js'
import { BytesFeed } from '../../../src/core/stream/sources.js'
import { meansUtf8 } from '../../../src/core/text/charset.js'
import { isDecompressor } from '../compat/compress.js'
import type { RequestState } from '../request/request-state.js'

/** Makes the body come from a stream that a preParsing hook has returned, such as a decompressor. */
export function adoptPayload(state: RequestState, payload: Readable, goesToParser: boolean): void {
  if (typeof payload.push !== 'function') return
  // `pipeline` destroys `request.raw` when a later stream fails. The parser answers with that stream's error.
  state.payload = payload.on('error', () => state.intake.beforeRawDestroyed())
  limitOutput(state, payload)
  if (goesToParser) return

  const feed = nodeStreamFeed(payload)
  const pull = async (): Promise<Buffer | null> => {
    try {
      const piece = await feed.pull()
      state.settings.doubtsLabel =
        state.settings.encoding === undefined && state.payloadSize !== state.intake.rawStream?.position
      return piece
    } catch (error) {
      throw state.refusal?.error ?? error
    }
  }
  const { store } = state
  store.decodeFrom(new ReaderState({ ...feed, pull }), isDecompressor(payload) ? undefined : store.settings.encoding)
}

/** Applies the limit to what a hook's stream produces. Counting in its `push` covers every parser that reads it. */
function limitOutput(state: RequestState, payload: Readable): void {
  const { push } = payload
  const fits = (bytes: number): boolean => {
    const { limit } = state.settings
    state.payloadSize += bytes
    if (state.payloadSize <= limit) return true
    const error = tooLarge(limit, state.payloadSize, DECOMPRESSED)
    state.refuse(error)
    payload.destroy(copyOf(error))
    return false
  }
  if (payload.readableObjectMode || !fits(payload.readableLength)) return
  replaceMethod(
    payload,
    'push',
    (piece: Uint8Array | string | null, encoding) =>
      fits(piece ? Buffer.byteLength(piece, encoding) : 0) && push.call(payload, piece, encoding),
  )
}

/** Reads a whole payload, and decompresses it by its Content-Encoding. */
export async function payloadBytes(state: RequestState, payload: Readable): Promise<Buffer> {
  const reader = new LimitReader(payload, state.settings.limit)
  await state.admit(false)
  const bytes = await reader.readAll().catch((error: unknown) => Promise.reject(blameClient(error)))
  if (payload === state.request.raw && bytes.length < state.intake.spool.received)
    throw consumed('has already been read')
  return undoCoding(state, bytes)
}

/** Decompresses a payload, unless a hook's stream has done so. A stream that only hashes the bytes has not. */
export async function undoCoding(state: RequestState, bytes: Buffer): Promise<Buffer> {
  const { request, settings, intake, payload } = state
  const isAsSent = bytes.length === intake.spool.received && !isDecompressor(payload)
  // A hook that decompresses may say so by removing the header.
  const codings = isAsSent && request.headers['content-encoding'] !== undefined ? listCodings(settings.encoding) : []
  const plain =
    codings.length === 0
      ? bytes
      : await readAll(decodeContent(new ReaderState(new BytesFeed(bytes)), codings, settings))
  state.payloadSize = plain.length
  if (payload !== undefined && codings.length === 0 && !meansUtf8(settings))
    settings.doubtsLabel = await isRewritten(state, bytes)
  return plain
}

/** Whether a hook's stream has changed the bytes, other than by decompressing them. True if that cannot be checked. */
async function isRewritten({ store }: RequestState, bytes: Buffer): Promise<boolean> {
  if (store.isEncoded && !store.spool(false).isCached) return true
  const spool = store.spool(store.isEncoded)
  const size = await arrival(spool).catch(() => undefined)
  return size !== bytes.length || (spool.isCached && !bytes.equals(await spool.copy(0, size)))
}
