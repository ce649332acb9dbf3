import { ReadStream } from 'node:fs'
import type { FileHandle } from 'node:fs/promises'
import { EMPTY, type Eventually, ignore, isBytesOrText, toBuffer } from '../bytes.js'
import { BodyError } from '../errors/errors.js'
import type { Feed, SeekableFeed } from './feed.js'
import { fileFeed, fileStreamFeed } from './file-source.js'
import { isNodeStream, nodeStreamFeed } from './node-stream.js'
import { Origin, PlainText } from './origin.js'
import { pieceEncoder } from './piece-encoder.js'
import { isPipeable, pipedFeed } from './piped-stream.js'

export class BytesFeed implements SeekableFeed {
  readonly origin: Origin
  private readonly text = new PlainText()
  private at = 0

  constructor(bytes: Buffer) {
    this.bytes = bytes
    this.origin = new Origin(this.text)
  }

  /** The bytes are kept on `text`, which can then show the byte-order mark to a reader that has seeked past it. */
  get bytes(): Buffer {
    return this.text.first
  }

  set bytes(bytes: Buffer) {
    this.text.first = bytes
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

function webStreamFeed(stream: ReadableStream<unknown>, size?: number): Feed {
  const reader = stream.getReader()
  reader.closed.catch(ignore)
  // `cancel` rejects on an errored stream. A read has reported that error already, or nobody wanted it.
  return stepFeed(
    () => reader.read(),
    size,
    false,
    () => reader.cancel().catch(ignore),
  )
}

function iterableFeed(iterable: Iterable<unknown> | AsyncIterable<unknown>): Feed {
  const iterator = Symbol.asyncIterator in iterable ? iterable[Symbol.asyncIterator]() : iterable[Symbol.iterator]()
  const isList = Array.isArray(iterable)
  // Pieces are copied unless they come from an array, as a generator may reuse its buffer for the next piece.
  return stepFeed(
    () => iterator.next(),
    isList ? listSize(iterable) : undefined,
    !isList,
    (isWaiting) => {
      const returned = Promise.resolve(iterator.return?.())
      // A generator that is waiting returns only when that wait is over, which may be never.
      return isWaiting ? void returned.catch(ignore) : returned
    },
  )
}

function listSize(list: unknown[]): number | undefined {
  if (!list.every(isBytesOrText)) return undefined
  const encode = pieceEncoder()
  return list.reduce((size: number, piece) => size + encode(piece).length, 0) + (encode.rest()?.length ?? 0)
}

interface StepResult {
  readonly done?: boolean | undefined
  readonly value?: unknown
}

function stepFeed(
  next: () => StepResult | PromiseLike<StepResult>,
  size: number | undefined,
  copies: boolean,
  release: (isWaiting: boolean) => Eventually<unknown>,
): Feed {
  const encode = pieceEncoder()
  let ended = false
  let isWaiting = false
  let pulled = 0
  const take = ({ done = false, value }: StepResult): Buffer => {
    isWaiting = false
    ended = done
    const bytes = done && !isBytesOrText(value) ? EMPTY : encode(value)
    pulled += bytes.length
    return copies && typeof value !== 'string' ? Buffer.from(bytes) : bytes
  }
  let left: StepResult | undefined
  const takeText = (result: StepResult): string | undefined => {
    isWaiting = false
    if (!result.done && typeof result.value === 'string') return result.value
    left = result
    return undefined
  }
  const step = <T>(use: (result: StepResult) => T): Eventually<T> => {
    isWaiting = true
    const result = left ?? next()
    left = undefined
    return 'then' in result ? Promise.resolve(result).then(use) : use(result)
  }
  return {
    origin: undefined,
    pull: () => (ended ? encode.rest() : step(take)),
    pullText: () => (ended ? undefined : step(takeText)),
    remaining: () => size && Math.max(0, size - pulled),
    release: () => release(isWaiting),
  }
}

/** The feed for a source that is not one of ours, or `undefined` if `source` is no source. */
export function foreignFeed(source: unknown): Feed | undefined {
  if (isBytesOrText(source)) return new BytesFeed(toBuffer(source, 'source'))
  if (typeof source !== 'object' || source === null) return undefined
  if (ArrayBuffer.isView(source)) return new BytesFeed(Buffer.from(source.buffer, source.byteOffset, source.byteLength))
  if (isResponse(source)) return responseFeed(source)
  if (source instanceof ReadStream) return fileStreamFeed(source)
  if (isNodeStream(source)) return nodeStreamFeed(source)
  if (isPipeable(source)) return pipedFeed(source)
  if (source instanceof Blob) return webStreamFeed(source.stream(), source.size)
  if ('getReader' in source) return webStreamFeed(source as ReadableStream)
  if ('fd' in source && 'createReadStream' in source) return fileFeed(source as FileHandle)
  if (Symbol.asyncIterator in source || Symbol.iterator in source) return iterableFeed(source as Iterable<unknown>)
  return undefined
}

function responseFeed({ body, bodyUsed }: Response): Feed | undefined {
  if (bodyUsed) throw new BodyError('BODY_CONSUMED', "A Response's body has been read already. Pass a clone() of it.")
  return foreignFeed(body ?? '')
}

/** Checks the tag, as Fastify does, because undici's `Response` class is not the global one. */
function isResponse(source: object): source is Response {
  return Object.prototype.toString.call(source) === '[object Response]'
}

/** Whether Fastify would stream this payload of `reply.send`. */
export function isStream(payload: unknown): boolean {
  if (typeof payload !== 'object' || payload === null) return false
  return isPipeable(payload) || 'getReader' in payload || isResponse(payload)
}

/** Closes a payload of `reply.send` that will not be sent after all, if it is a stream of any kind. */
export function discardStream(payload: unknown): void {
  if (!isStream(payload)) return
  const release = async (): Promise<unknown> => foreignFeed(payload)?.release?.()
  release().catch(ignore)
}
