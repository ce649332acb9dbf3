import { Readable } from 'node:stream'
import { isBytesOrText, toBuffer } from '../bytes.js'

// A request stream may hold bytes before the plugin sees it, after an async hook or on a serverless host. This file
// relies on `_readableState` of Node's lib/internal/streams/readable.js. Pinned by test/core/http/raw-request.test.ts.

interface ReadableState {
  buffer: Iterable<Uint8Array | string | null>
  highWaterMark: number
  readonly length: number
  readonly ended: boolean
  readonly reading: boolean
  readonly autoDestroy: boolean
}

/** What a request stream held before it was taken over. */
export interface Backlog {
  pieces: Buffer[]
  ended: boolean
  /**
   * True if a host such as Cloud Functions had read the stream, and left the bytes on `rawBody`, perhaps decompressed.
   */
  fromHost: boolean
}

export function readableStateOf(raw: Readable): ReadableState {
  return (raw as unknown as { _readableState: ReadableState })._readableState
}

function isUntouched(raw: Readable): boolean {
  const state = readableStateOf(raw)
  return state.length === 0 && !state.ended && !state.reading && !raw.readableDidRead
}

/**
 * Takes the bytes that a request stream has buffered, and resets the stream. Calling `read()` instead would mark the
 * stream as used and end it. Returns `'lost'` if other code has consumed bytes already.
 */
export function takeBacklog(raw: Readable): Backlog | 'lost' | undefined {
  if (isUntouched(raw)) return undefined

  const state = readableStateOf(raw)
  const isUsed = raw.readableDidRead || raw.readableEnded
  const { readableEncoding: encoding, readableFlowing: flowing } = raw
  const { rawBody } = raw as { rawBody?: unknown }
  const fromHost = isUsed && isBytesOrText(rawBody)
  if (raw.readableDidRead && !fromHost) return 'lost'
  const buffered = [...state.buffer].filter((piece) => piece !== null)
  const pieces = fromHost
    ? [toBuffer(rawBody, 'rawBody')]
    : buffered.map((piece) => toBuffer(piece, 'A piece of a request', encoding ?? undefined))

  if (fromHost) for (const event of ['readable', 'data', 'end']) raw.removeAllListeners(event)
  Readable.call(raw, { highWaterMark: state.highWaterMark, autoDestroy: state.autoDestroy })
  if (encoding !== null) raw.setEncoding(encoding)
  if (flowing && !isUsed) raw.resume()
  return { pieces, ended: fromHost || state.ended, fromHost }
}
