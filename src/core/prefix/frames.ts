import { constants } from 'node:buffer'
import { badValue, checkCount, checkKeys } from '../arguments.js'
import { EMPTY, type Eventually, ignore, isThenable } from '../bytes.js'
import { type BodyError, type BodyErrorCode, type BodyErrorDetails, bodyError } from '../errors/errors.js'
import { batched } from '../stream/batches.js'
import { END, iterate } from '../stream/iterate.js'
import type { ReaderState } from '../stream/reader-state.js'

/** A header, and the data whose size it states. Both are views, not to be changed. */
export interface Frame {
  header: Buffer
  data: Buffer
  /** The reader's position at the start of `header`. */
  offset: number
}

/** A header of a fixed length: its count of bytes, and a function that reads from it the size of the data behind it. */
interface FixedHeader {
  readonly header: number
  readonly size: (header: Buffer) => number
}

/** How a frame states its size. The names are for a header that is only that size, and `'varint'` is protobuf's. */
export type FrameFormat = 'uint8' | 'uint16be' | 'uint16le' | 'uint32be' | 'uint32le' | 'varint' | FixedHeader

const NAMED = new Map<unknown, FixedHeader | 'varint'>([
  ['uint8', { header: 1, size: (header) => header.readUInt8() }],
  ['uint16be', { header: 2, size: (header) => header.readUInt16BE() }],
  ['uint16le', { header: 2, size: (header) => header.readUInt16LE() }],
  ['uint32be', { header: 4, size: (header) => header.readUInt32BE() }],
  ['uint32le', { header: 4, size: (header) => header.readUInt32LE() }],
  ['varint', 'varint'],
])

/** A varint has seven bits in each byte, so ten bytes hold 64 bits. */
const LONGEST_VARINT = 10

/** The class behind Node's `subarray` (`FastBuffer` in lib/buffer.js). Pinned by test/core/prefix/frames.test.ts. */
const View: new (memory: ArrayBufferLike, offset: number, length: number) => Buffer = Reflect.get(
  Buffer,
  Symbol.species,
)

function checkFormat(format: FrameFormat): FixedHeader | 'varint' {
  const named = NAMED.get(format)
  if (named !== undefined) return named
  if (typeof format !== 'object' || format === null) {
    const names = [...NAMED.keys()].map((name) => `'${name}'`).join(', ')
    throw new TypeError(badValue('format', `${names} or { header, size }`, format))
  }
  checkKeys(format, 'format', ['header', 'size'])
  checkCount(format.header, 'format.header', 1)
  if (typeof format.size !== 'function') throw new TypeError(badValue('format.size', 'a function', format.size))
  return { header: format.header, size: format.size }
}

/** The loop behind `reader.frames`. */
export function frameLoop(
  state: ReaderState,
  format: FrameFormat,
  limit: number,
  batch: number | undefined,
): AsyncIterableIterator<unknown> {
  const frames = new FrameCutter(state, checkFormat(format), Math.min(limit, constants.MAX_LENGTH))
  const step = (): Eventually<Frame | typeof END> => frames.next()
  return iterate<unknown>(state, batch === undefined ? step : batched(state, step, batch))
}

/** Cuts frames from a reader's window. It asks for no byte past the frame, as a client may be waiting for an answer. */
class FrameCutter {
  private readonly state: ReaderState
  private readonly format: FixedHeader | 'varint'
  private readonly limit: number
  /** The window's buffer when the last view was made, with its ArrayBuffer and its offset there. */
  private viewed: Buffer = EMPTY
  private memory: ArrayBufferLike = EMPTY.buffer
  private base: number = EMPTY.byteOffset

  constructor(state: ReaderState, format: FixedHeader | 'varint', limit: number) {
    this.state = state
    this.format = format
    this.limit = limit
  }

  next(): Eventually<Frame | typeof END> {
    const { state, format } = this
    const { window } = state
    const length = format === 'varint' ? this.varintLength() : format.header
    if (window.length < length) return this.afterHeader(length)
    const header = this.view(length)
    const size = this.sizeIn(header)
    return window.length < length + size ? this.afterData(header, size) : this.cut(header, size)
  }

  private async afterHeader(length: number): Promise<Frame | typeof END> {
    const { state } = this
    if (await state.fill(length)) return this.next()
    if (state.window.length === 0) return END
    throw this.truncated('header', state.window.length, this.format === 'varint' ? undefined : length)
  }

  private async afterData(header: Buffer, size: number): Promise<Frame> {
    const { state } = this
    if (await state.fill(header.length + size)) return this.cut(header, size)
    throw this.truncated('data', state.window.length - header.length, size)
  }

  private cut(header: Buffer, size: number): Frame {
    const { state } = this
    const offset = state.position
    state.advance(header.length)
    const data = this.view(size)
    state.advance(size)
    return { header, data, offset }
  }

  /** The window's first `length` bytes. This is `subarray`, without its two slow getters for each call. */
  private view(length: number): Buffer {
    const { buffer, at } = this.state.window
    if (buffer !== this.viewed) {
      this.viewed = buffer
      this.memory = buffer.buffer
      this.base = buffer.byteOffset
    }
    return new View(this.memory, this.base + at, length)
  }

  /** The length of the varint at the start of the window. If its end has not come, one more than the window has. */
  private varintLength(): number {
    const { buffer, at } = this.state.window
    for (let length = 1; length <= LONGEST_VARINT; length++) {
      if ((buffer[at + length - 1] ?? 0) < 0x80) return length
    }
    throw this.error('BODY_INVALID_VALUE', `has a varint of more than ${LONGEST_VARINT} bytes`, 'Correct its header')
  }

  private sizeIn(header: Buffer): number {
    const { format, limit } = this
    const size: unknown = format === 'varint' ? varintValue(header) : format.size(header)
    if (!Number.isInteger(size) || (size as number) < 0) {
      // An async function gets this error too, and its promise must not go unhandled.
      if (isThenable(size)) size.then(undefined, ignore)
      throw this.error('BODY_INVALID_VALUE', 'has a header that states no valid size', 'Correct its header')
    }
    const received = size as number
    if (received <= limit) return received
    const fault = `is larger than the limit of ${limit} bytes`
    throw this.error('BODY_TOO_LARGE', fault, 'Send smaller frames', { limit, received })
  }

  private truncated(part: 'header' | 'data', received: number, expected: number | undefined): BodyError {
    const share = expected === undefined ? received : `${received} of ${expected}`
    const details = expected === undefined ? { received } : { received, expected }
    return this.error('BODY_TRUNCATED', `was cut off after ${share} bytes of its ${part}`, 'Send it whole', details)
  }

  private error(code: BodyErrorCode, fault: string, advice: string, details?: BodyErrorDetails): BodyError {
    const offset = this.state.position
    return bodyError(code, { subject: `The frame at offset ${offset}`, fault, advice }, { ...details, offset })
  }
}

/** The lowest seven bits come first: `ac 02` is 300. */
function varintValue(bytes: Buffer): number {
  let value = 0
  for (let at = bytes.length - 1; at >= 0; at--) value = value * 0x80 + ((bytes[at] as number) & 0x7f)
  return value
}
