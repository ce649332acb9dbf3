import type { Readable } from 'node:stream'
import { LimitReader } from '../../../src/api/limit-reader.js'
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

/** Honours a stream that a hook has put in the place of the body, such as a decompressor. */
export function adoptPayload(state: RequestState, payload: Readable, goesToParser: boolean): void {
  if (typeof payload.push !== 'function') return
  // A pipeline destroys `request.raw` when a later stream fails, and the parser has that error to answer with.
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

/** Counts where the stream's bytes enter it, which binds whichever parser reads them. */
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
  payload.push = (piece: Uint8Array | string | null, encoding) =>
    fits(piece ? Buffer.byteLength(piece, encoding) : 0) && push.call(payload, piece, encoding)
}

/** All the bytes of a payload, with a declared coding undone. */
export async function payloadBytes(state: RequestState, payload: Readable): Promise<Buffer> {
  const reader = new LimitReader(payload, state.settings.limit)
  await state.admit(false)
  const bytes = await reader.readAll().catch((error: unknown) => Promise.reject(blameClient(error)))
  if (payload === state.request.raw && bytes.length < state.intake.spool.received)
    throw consumed('has already been read')
  return undoCoding(state, bytes)
}

/** Decompresses a payload, unless a hook's stream has done that. One that only watches, as for a hash, has not. */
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

/** Whether a hook's stream has done more than to watch or to decompress. Where that cannot be told, it may have. */
async function isRewritten({ store }: RequestState, bytes: Buffer): Promise<boolean> {
  if (store.isEncoded && !store.spool(false).isCached) return true
  const spool = store.spool(store.isEncoded)
  const size = await arrival(spool).catch(() => undefined)
  return size !== bytes.length || (spool.isCached && !bytes.equals(await spool.copy(0, size)))
}
