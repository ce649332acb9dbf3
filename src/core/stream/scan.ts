import { constants } from 'node:buffer'
import { andThen, type Eventually } from '../bytes.js'
import { type BodyError, bodyError, tooLarge, truncated } from '../errors/errors.js'
import { invalidText, leadLength, runeLength, UTF8 } from '../text/unicode.js'
import type { ReaderState } from './reader-state.js'

export interface Chunk {
  /** `size` bytes, or fewer in the last chunk. */
  data: Buffer
  /** The reader's position at the start of `data`. */
  offset: number
  last: boolean
}

/**
 * The offset of `delimiter` in the window, pulling as needed, or -1 if the source ends or `limit` bytes pass first.
 * A match counts only at a multiple of `unit`. No byte is searched twice, however the source is cut.
 */
export async function find(state: ReaderState, delimiter: Buffer, limit: number, unit = 1): Promise<number> {
  const { window } = state
  const reach = limit + delimiter.length
  let from = 0
  do {
    const haystack = window.view(reach)
    let index = haystack.indexOf(delimiter, from)
    while (index !== -1 && index % unit !== 0) index = haystack.indexOf(delimiter, index + 1)
    if (index !== -1 || haystack.length === reach) return index
    from = Math.max(0, haystack.length - delimiter.length + 1)
  } while (await state.fill(window.length + 1))
  return -1
}

export async function readUntil(state: ReaderState, delimiter: Buffer, limit: number): Promise<Buffer | null> {
  const index = await find(state, delimiter, limit)
  const length = index === -1 ? state.window.length : index
  if (length > limit) throw tooLarge(limit, limit + 1, 'The run of bytes before the delimiter')
  if (index === -1 && length === 0) return null
  const bytes = state.consume(length)
  if (index !== -1) state.advance(delimiter.length)
  return bytes
}

export function readFull(state: ReaderState, count: number): Eventually<Buffer | null> {
  return andThen(state.fill(count), (filled) => {
    if (filled) return state.consume(count)
    if (state.window.length === 0) return null
    throw truncated(state.window.length, count, { offset: state.position })
  })
}

export function readByte(state: ReaderState): Eventually<number | null> {
  state.last = undefined
  return andThen(state.fill(1), (filled) => {
    if (!filled) return null
    const byte = state.window.buffer[state.window.at] as number
    state.advance(1)
    state.last = { read: byte, end: state.position }
    return byte
  })
}

/** The next UTF-8 code point. */
export function readRune(state: ReaderState): Eventually<string | null> {
  state.last = undefined
  const { window } = state
  return andThen(state.fill(1), (filled) => {
    if (!filled) return null
    return andThen(state.fill(leadLength(window.buffer[window.at] as number)), () => {
      const length = runeLength(window.buffer, window.at)
      if (length === 0) throw invalidText(UTF8, state.position)
      const bytes = state.consume(length)
      state.last = { read: bytes, end: state.position }
      return bytes.toString()
    })
  })
}

export async function skip(state: ReaderState, count: number): Promise<number> {
  let skipped = 0
  while (skipped < count && (await state.fill(1))) skipped += state.consume(count - skipped).length
  return skipped
}

/** Small pieces are joined to this size before they are listed, so that tiny ones cost no memory of their own. */
const JOINED = 4096

export async function readAll(state: ReaderState, most: number = constants.MAX_LENGTH): Promise<Buffer> {
  const pieces: Buffer[] = []
  let total = 0
  for (let more = true; more; ) {
    more = await state.fill(JOINED)
    total += state.window.length
    if (total > most) throw tooLargeToHold(most, total)
    pieces.push(state.consume(Infinity))
  }
  return Buffer.concat(pieces, total)
}

export function tooLargeToHold(limit: number, received: number): BodyError {
  const fault = `is too large for one Buffer or string, which holds ${limit} bytes at most`
  return bodyError('BODY_TOO_LARGE', { fault, advice: 'Send less' }, { limit, received })
}

/** Looks one byte past each chunk, which is how the last one knows that it is the last. */
export function readChunk(state: ReaderState, size: number): Eventually<Chunk> {
  if (state.window.length <= size) return gatherChunk(state, size)
  return { offset: state.position, data: state.consume(size), last: false }
}

/** The pieces are joined once, at the end. A block that was filled as they came would cost the collector more. */
async function gatherChunk(state: ReaderState, size: number): Promise<Chunk> {
  const offset = state.position
  const pieces: Buffer[] = []
  let left = size
  let more = true
  try {
    while (more && left > 0) {
      more = await state.fill(Math.min(JOINED, left))
      const piece = state.consume(left)
      if (piece.length > 0) pieces.push(piece)
      left -= piece.length
    }
    more &&= await state.fill(1)
  } catch (error) {
    // A whole chunk that came before the failure is delivered first.
    if (left > 0 && !state.closed) state.unconsume(Buffer.concat(pieces))
    if (left > 0) throw error
  }
  return { offset, data: pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces), last: !more }
}
