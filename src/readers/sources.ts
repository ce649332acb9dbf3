import { fstatSync, ReadStream, statSync } from 'node:fs'
import type { FileHandle } from 'node:fs/promises'
import { Readable } from 'node:stream'
import { EMPTY, type Eventually, ignore, isBytesOrText, toBuffer } from '../bytes.js'
import { truncated } from '../errors.js'
import type { Feed, SeekableFeed } from './feed.js'

const FILE_READ = 64 * 1024

export class BytesFeed implements SeekableFeed {
  bytes: Buffer
  private at = 0

  constructor(bytes: Buffer) {
    this.bytes = bytes
  }

  pull(): Buffer | null {
    const rest = this.bytes.subarray(this.at)
    this.at += rest.length
    return rest.length === 0 ? null : rest
  }

  remaining(): number {
    return Math.max(0, this.bytes.length - this.at)
  }

  size(): number {
    return this.bytes.length
  }

  measure(): number {
    return this.bytes.length
  }

  moveTo(offset: number): void {
    this.at = offset
  }

  slice(offset: number, length: number): Buffer {
    return this.bytes.subarray(offset, offset + length)
  }
}

/** A regular file is read from its first byte; a pipe or a device from wherever it is. */
export function fileFeed(file: FileHandle): Feed {
  // Synchronous because `remaining` is. On an open descriptor it does not touch the disk.
  const stats = fstatSync(file.fd)
  let at = 0
  return {
    async pull(): Promise<Buffer | null> {
      const buffer = Buffer.allocUnsafe(FILE_READ)
      const { bytesRead } = await file.read(buffer, 0, FILE_READ, stats.isFile() ? at : null)
      at += bytesRead
      return bytesRead === 0 ? null : buffer.subarray(0, bytesRead)
    },
    remaining: countdown(statedSize(stats), () => at),
    release: () => file.close(),
  }
}

/** Files such as those in /proc state a size of 0 whatever they hold. */
function statedSize(stats: { isFile(): boolean; size: number } | undefined): number | undefined {
  return stats?.isFile() && stats.size > 0 ? stats.size : undefined
}

function countdown(size: number | undefined, pulled: () => number): () => number | undefined {
  return () => (size === undefined ? undefined : Math.max(0, size - pulled()))
}

/**
 * Reads by hand because a stream's own iterator drops the bytes that were buffered before an error.
 * Errors are listened for from the start, so one that comes before its turn cannot crash the process.
 */
export function nodeStreamFeed(stream: Readable): Feed {
  const encode = pieceEncoder()
  let failure: { error: unknown } | undefined
  let wake = ignore
  let listening = false
  let pulled = 0
  const notify = (): void => wake()
  stream.on('error', (error: unknown) => {
    failure ??= { error }
    wake()
  })
  return {
    async pull(): Promise<Buffer | null> {
      if (!listening) stream.on('readable', notify).on('end', notify).on('close', notify)
      listening = true
      for (;;) {
        const piece: unknown = stream.read()
        if (piece !== null) {
          // A stream with an encoding set gives strings that stand for the bytes it was given.
          const { readableEncoding } = stream
          const bytes = readableEncoding ? Buffer.from(piece as string, readableEncoding) : encode(piece)
          pulled += bytes.length
          return bytes
        }
        if (stream.readableEnded) return encode.rest()
        if (failure !== undefined) throw failure.error
        if (stream.errored) throw stream.errored
        if (stream.closed) throw truncated(pulled)
        await new Promise<void>((resolve) => {
          wake = resolve
        })
      }
    },
    remaining: countdown(fileStreamSize(stream), () => pulled),
    release(): void {
      stream.off('readable', notify)
      // Destroying a request would reset its connection and cost the response.
      if (!isServerRequest(stream)) stream.destroy()
    },
  }
}

function isServerRequest(stream: Readable): boolean {
  return 'httpVersion' in stream && 'method' in stream && typeof stream.method === 'string'
}

/** The size of an `fs.createReadStream(path)` that nobody has read from. */
function fileStreamSize(stream: Readable): number | undefined {
  if (!(stream instanceof ReadStream) || !stream.path || stream.readableDidRead || stream.readableEncoding) {
    return undefined
  }
  const { start = 0, end = Infinity } = stream as { start?: number; end?: number }
  try {
    const size = statedSize(statSync(stream.path))
    return size && Math.max(0, Math.min(size, end + 1) - start)
  } catch {
    // The stream reports the same fault when it is read.
    return undefined
  }
}

export function webStreamFeed(stream: ReadableStream<unknown>, size?: number): Feed {
  const reader = stream.getReader()
  return stepFeed(
    () => reader.read(),
    // An errored stream rejects its cancel with the error that a read has reported, or that nobody asked for.
    () => reader.cancel().catch(ignore),
    size,
  )
}

export function iterableFeed(iterable: Iterable<unknown> | AsyncIterable<unknown>): Feed {
  const iterator = Symbol.asyncIterator in iterable ? iterable[Symbol.asyncIterator]() : iterable[Symbol.iterator]()
  const isList = Array.isArray(iterable)
  let waiting = false
  return stepFeed(
    async () => {
      waiting = true
      const { done, value } = await iterator.next()
      waiting = false
      // A generator may fill the same buffer again for its next piece.
      return { done, value: !isList && value instanceof Uint8Array ? Buffer.from(value) : value }
    },
    () => {
      const returned = Promise.resolve(iterator.return?.())
      // A generator that is waiting returns only when that wait is over, which may be never.
      return waiting ? void returned.catch(ignore) : returned
    },
    isList ? listSize(iterable) : undefined,
  )
}

function listSize(list: unknown[]): number | undefined {
  if (!list.every(isBytesOrText)) return undefined
  const encode = pieceEncoder()
  return list.reduce((size: number, piece) => size + encode(piece).length, 0) + (encode.rest()?.length ?? 0)
}

function stepFeed(
  next: () => Promise<{ done?: boolean | undefined; value?: unknown }>,
  release: () => Eventually<unknown>,
  size: number | undefined,
): Feed {
  const encode = pieceEncoder()
  let ended = false
  let pulled = 0
  return {
    async pull(): Promise<Buffer | null> {
      if (ended) return encode.rest()
      const { done = false, value } = await next()
      ended = done
      const bytes = done && !isBytesOrText(value) ? EMPTY : encode(value)
      pulled += bytes.length
      return bytes
    },
    remaining: countdown(size, () => pulled),
    release,
  }
}

interface PieceEncoder {
  (piece: unknown): Buffer
  /** What is still held back at the end, or `null`. */
  rest(): Buffer | null
}

/** Holds back the first half of a surrogate pair, so that strings may be cut anywhere. */
function pieceEncoder(): PieceEncoder {
  let half = ''
  const rest = (): Buffer | null => {
    const bytes = half === '' ? null : Buffer.from(half)
    half = ''
    return bytes
  }
  const encode = (piece: unknown): Buffer => {
    if (typeof piece !== 'string') {
      const bytes = toBuffer(piece, 'Each piece of a source')
      return half === '' ? bytes : Buffer.concat([rest() as Buffer, bytes])
    }
    const text = half + piece
    half = (text.charCodeAt(text.length - 1) & 0xfc00) === 0xd800 ? text.slice(-1) : ''
    return Buffer.from(text.slice(0, text.length - half.length))
  }
  return Object.assign(encode, { rest })
}

/** The feed for a source that is not one of ours, or `undefined` if `source` is no source. */
export function foreignFeed(source: unknown): Feed | undefined {
  if (isBytesOrText(source)) return new BytesFeed(toBuffer(source, 'source'))
  if (typeof source !== 'object' || source === null) return undefined
  if (source instanceof Readable) return nodeStreamFeed(source)
  if (source instanceof Blob) return webStreamFeed(source.stream(), source.size)
  if ('getReader' in source) return webStreamFeed(source as ReadableStream)
  if ('fd' in source && 'createReadStream' in source) return fileFeed(source as FileHandle)
  if (Symbol.asyncIterator in source || Symbol.iterator in source) return iterableFeed(source as Iterable<unknown>)
  return undefined
}
