import { constants } from 'node:buffer'
import { andThen, type Eventually } from '../bytes.js'
import { readerOver, readerStateOf } from '../readers/reader.js'
import { readAll, tooLargeToHold } from '../readers/scan.js'
import { decodeText, isPlainUtf8 } from '../text/charset.js'
import { charsetLabel } from '../text/media-type.js'
import { Cursor } from './cursor.js'
import type { Pieces } from './pieces.js'
import type { Spool } from './spool.js'
import type { Store } from './store.js'

/** The whole body, for the caller to own. */
export function wholeBytes(store: Store, decoded: boolean, most: number = constants.MAX_LENGTH): Eventually<Buffer> {
  store.beginRead()
  const spool = store.spool(decoded)
  const pieces = spool.keeps && spool.received <= most ? spool.resident : undefined
  const bytes = pieces?.take()
  if (bytes === undefined) return collect(spool, most).finally(() => store.endRead())
  store.endRead()
  return bytes
}

export function wholeText(store: Store, decoded: boolean): Eventually<string> {
  const label = charsetLabel(store.rules.type)
  const spool = store.released ? undefined : store.spool(decoded)
  const pieces = spool?.keeps && spool.received <= constants.MAX_STRING_LENGTH ? spool.resident : undefined
  if (pieces !== undefined) return pieces.text ?? decodeResident(pieces, label)
  return andThen(wholeBytes(store, decoded, constants.MAX_STRING_LENGTH), (bytes) => decodeText(bytes, label))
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
  if (!spool.keeps) return readAll(readerStateOf(readerOver(new Cursor(spool))), most)
  const size = await arrival(spool, most)
  return size === 0 ? Buffer.alloc(0) : spool.copy(0, size)
}

function decodeResident(pieces: Pieces, label: string | undefined): string {
  const bytes = pieces.join()
  const text = decodeText(bytes, label)
  if (isPlainUtf8(bytes, label)) pieces.text = text
  return text
}
