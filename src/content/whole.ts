import { constants } from 'node:buffer'
import { EMPTY, type Eventually } from '../bytes.js'
import { readerOver, supplyOf } from '../readers/reader.js'
import { readAll, tooLargeToHold } from '../readers/scan.js'
import { decodeText } from '../text/charset.js'
import { charsetLabel } from '../text/media-type.js'
import { Cursor } from './cursor.js'
import type { Spool } from './spool.js'
import type { Store } from './store.js'

/** Pieces are joined here to be decoded, which is synchronous. Fresh memory for each body would cost page faults. */
const SCRATCH_SIZE = 1024 * 1024
let scratch: Buffer | undefined

/** A copy of the whole body. */
export function wholeBytes(store: Store, decoded: boolean, most: number = constants.MAX_LENGTH): Eventually<Buffer> {
  store.beginRead()
  const spool = store.spool(decoded)
  const pieces = spool.keeps && spool.received <= most ? spool.resident : undefined
  if (pieces === undefined) return collect(spool, most).finally(() => store.endRead())
  const bytes = Buffer.concat(pieces, spool.received)
  store.endRead()
  return bytes
}

export function wholeText(store: Store, decoded: boolean): Eventually<string> {
  const label = charsetLabel(store.terms.type)
  const spool = store.released ? undefined : store.spool(decoded)
  const pieces = spool?.keeps && spool.received <= SCRATCH_SIZE ? spool.resident : undefined
  if (pieces !== undefined) return decodeText(borrowJoined(pieces), label)
  const bytes = wholeBytes(store, decoded, constants.MAX_STRING_LENGTH)
  return bytes instanceof Promise ? bytes.then((whole) => decodeText(whole, label)) : decodeText(bytes, label)
}

/** Waits until the whole body is stored, and gives its size. */
export async function arrival(spool: Spool, most = Infinity): Promise<number> {
  if (!spool.has(most)) await new Promise<void>((resolve) => spool.wait(most, resolve))
  if (spool.failure !== undefined) throw spool.failure.error
  if (spool.received > most) throw tooLargeToHold(most, spool.received)
  return spool.received
}

async function collect(spool: Spool, most: number): Promise<Buffer> {
  if (spool.size !== undefined && spool.size > most && spool.failure === undefined) {
    throw tooLargeToHold(most, spool.size)
  }
  if (!spool.keeps) return readAll(supplyOf(readerOver(new Cursor(spool))), most)
  const size = await arrival(spool, most)
  return size === 0 ? Buffer.alloc(0) : spool.copy(0, size)
}

function borrowJoined(pieces: Buffer[]): Buffer {
  if (pieces.length <= 1) return pieces[0] ?? EMPTY
  scratch ??= Buffer.allocUnsafeSlow(SCRATCH_SIZE)
  let length = 0
  for (const piece of pieces) length += piece.copy(scratch, length)
  return scratch.subarray(0, length)
}
