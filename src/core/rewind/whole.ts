import { constants } from 'node:buffer'
import { andThen, type Eventually } from '../bytes.js'
import { ReaderState } from '../stream/reader-state.js'
import { readAll, tooLargeToHold } from '../stream/scan.js'
import { decodeBody, meansUtf8 } from '../text/charset.js'
import { findMark } from '../text/unicode.js'
import { type ByteRange, Cursor } from './cursor.js'
import type { Pieces } from './pieces.js'
import type { Spool } from './spool.js'
import type { Store } from './store.js'

/** The whole body, for the caller to own. */
export function wholeBytes(store: Store, decoded: boolean, most: number = constants.MAX_LENGTH): Eventually<Buffer> {
  return readWhole(store, decoded, (spool) => piecesInMemory(spool, most)?.take() ?? collect(spool, most))
}

/** The whole body as text. Pass `asJson` if the text is about to be parsed as JSON. */
export function wholeText(store: Store, decoded: boolean, asJson: boolean): Eventually<string> {
  return readWhole(store, decoded, (spool) =>
    andThen(lookAtWhole(spool, constants.MAX_STRING_LENGTH), (bytes) => {
      const text = decodeBody(bytes, store.settings, asJson)
      // The text is kept only so that `bytes()` can skip a copy. Each call of `text()` decodes and checks the bytes
      // again.
      const pieces = piecesInMemory(spool, Infinity)
      if (pieces !== undefined && meansUtf8(store.settings) && findMark(bytes) === undefined) pieces.text = text
      return text
    }),
  )
}

/** All the bytes of a spool, to be read at once and not kept or changed. */
export function lookAtWhole(spool: Spool, most: number): Eventually<Buffer> {
  return piecesInMemory(spool, most)?.join() ?? collect(spool, most)
}

/** All the bytes of one part of a multipart body. An uncached part has no known size, so it skips admission. */
export async function partBytes(store: Store, { spool, start, end }: ByteRange, most: number): Promise<Buffer> {
  store.beginRead()
  try {
    if (end === Infinity) return await collect(spool, most)
    if (end - start > most) throw tooLargeToHold(most, end - start)
    await store.admit(false, end - start)
    return await spool.copy(start, end)
  } finally {
    store.endRead()
  }
}

/** Keeps the body alive for `read`, which runs once the body is admitted. */
export function readWhole<T>(store: Store, decoded: boolean, read: (spool: Spool) => Eventually<T>): Eventually<T> {
  let result: Eventually<T> | undefined
  store.beginRead()
  try {
    const spool = store.spool(decoded)
    result = store.admit(decoded)?.then(() => read(spool)) ?? read(spool)
    return result instanceof Promise ? result.finally(() => store.endRead()) : result
  } finally {
    if (!(result instanceof Promise)) store.endRead()
  }
}

function piecesInMemory(spool: Spool, most: number): Pieces | undefined {
  return spool.isCached && spool.received <= most ? spool.wholeInMemory : undefined
}

/** Waits until the whole body is stored, and gives its size. */
export async function arrival(spool: Spool, most = Infinity): Promise<number> {
  await spool.until(most)
  if (spool.failure !== undefined) throw spool.failure.error
  if (spool.received > most) throw tooLargeToHold(most, spool.received)
  return spool.received
}

async function collect(spool: Spool, most: number): Promise<Buffer> {
  if (spool.size !== undefined && spool.size > most && spool.failure === undefined) {
    throw tooLargeToHold(most, spool.size)
  }
  if (!spool.isCached) return readAll(new ReaderState(new Cursor(spool)), most)
  const size = await arrival(spool, most)
  return size === 0 ? Buffer.alloc(0) : spool.copy(0, size)
}
