import type { FileHandle } from 'node:fs/promises'
import type { Readable, Writable } from 'node:stream'
import type { TSchema } from 'typebox'
import { badValue, checkCount, checkFlag, checkKeys, parseSize, type Size } from '../core/arguments.js'
import { andThen, toBuffer } from '../core/bytes.js'
import { readFixedString } from '../core/prefix/fixed-fields.js'
import { type Frame, type FrameFormat, frameLoop } from '../core/prefix/frames.js'
import { LazyFeed } from '../core/prefix/joined.js'
import { checkSaveArguments, type Saved, type SaveOptions, save } from '../core/rewind/save.js'
import type { Feed } from '../core/stream/feed.js'
import { END, iterate, pieces, toStream, writeTo } from '../core/stream/iterate.js'
import { LineScanner } from '../core/stream/lines.js'
import type { TextSettings } from '../core/stream/origin.js'
import type { Pipeable } from '../core/stream/piped-stream.js'
import { ReaderState } from '../core/stream/reader-state.js'
import * as scan from '../core/stream/scan.js'
import { foreignFeed } from '../core/stream/sources.js'
import { TextPieces } from '../core/stream/text-pieces.js'
import { TakeFeed, WrapperFeed } from '../core/stream/wrappers.js'
import { checkLabels } from '../core/text/charset.js'
import { CsvRows, rowShape } from '../formats/csv/csv.js'
import { DIALECT_KEYS } from '../formats/csv/options.js'
import { itemRows } from '../formats/rows/items.js'
import { ndjsonRows } from '../formats/rows/ndjson.js'
import { rowLoop } from '../formats/rows/row-loop.js'
import type { Output } from '../formats/schema/check.js'
import type { Shape } from '../formats/values/shape.js'
import { shapesOf } from '../formats/values/shapes.js'
import {
  type Batched,
  type CsvOptions,
  checkRowArguments,
  type FramesOptions,
  type ItemsOptions,
  type LimitOption,
  limitOf,
  ROW_KEYS,
  type RowOptions,
  type Single,
  type TakeOptions,
} from './options.js'

/** Anything that bytes can be read from. A function is called only when its bytes are needed. */
export type Source =
  | string
  | ArrayBufferView
  | Blob
  | Response
  | Pipeable
  | FileHandle
  | ReadableStream<string | Uint8Array>
  | Iterable<string | Uint8Array>
  | AsyncIterable<string | Uint8Array>
  | (() => Source | Promise<Source>)

export interface ReaderOptions {
  /**
   * A Content-Type, for its charset.
   * @example { type: 'text/csv; charset=shift_jis' }
   */
  type?: string | undefined
  /**
   * The charset of a text that names none, has no byte-order mark and is not valid UTF-8.
   * @example { charset: 'windows-1252' }
   */
  charset?: string | undefined
}

/** A source with this method makes its own reader for `Reader.from`, as a `Content` and an upstream's body do. */
export const OPEN: unique symbol = Symbol('open')

/** Access to a reader's private state, for this package's own code. `Reader`'s static block assigns them. */
export let readerStateOf: (reader: Reader) => ReaderState
export let readerOver: (feed: Feed, settings?: TextSettings) => Reader

/**
 * A position in a run of bytes. Every kind of reader keeps this contract:
 *
 * - `read` never gives an empty Buffer, and gives `null` only at a clean end.
 * - Bytes that a source hands over together with its end, or before its error, are delivered first.
 * - An end stays ended, and a failure stays failed.
 * - Results do not depend on how the source was cut, except for the lengths of the pieces that `read` gives.
 * - Overlapping calls are served in order. A bad argument throws at the call.
 * - The reader owns its source. The end, a failure, `close()` and leaving a loop early each release it.
 *
 * Buffers are views, not to be changed, except the one from `readAll`.
 * @example await Reader.from('abc').readFull(2) // The bytes of 'ab'
 */
export class Reader implements AsyncIterable<Buffer> {
  readonly #state: ReaderState

  static {
    readerStateOf = (reader) => reader.#state
    readerOver = (feed, settings) => new Reader(feed, false, settings)
  }

  protected constructor(feed: Feed, seekable = false, settings?: TextSettings) {
    this.#state = new ReaderState(feed, seekable, settings)
  }

  /**
   * Adapts any source. Without `options`, a `Reader` is returned as it is.
   * @example const latin = Reader.from(process.stdin, { charset: 'windows-1252' })
   */
  static from(source: Source, options: ReaderOptions | undefined): Reader
  /** @example const input = Reader.from(process.stdin) */
  static from(source: Source): Reader
  static from(source: Source, options?: ReaderOptions): Reader {
    // `sources.map(Reader.from)` passes an index.
    if (options !== undefined && typeof options !== 'number') return labelled(source, options)
    if (source instanceof Reader) return source
    if (typeof source === 'function') return new Reader(new LazyFeed(async () => Reader.from(await source()).#state))
    const open = (source as { [OPEN]?: () => Reader } | undefined)?.[OPEN]
    if (open !== undefined) return open.call(source)
    const feed = foreignFeed(source)
    if (feed !== undefined) return new Reader(feed)
    const kinds = 'a string, bytes, a Blob, a FileHandle, a stream, an iterable or a function that returns one'
    throw new TypeError(badValue('A source', kinds, source === null ? null : typeof source))
  }

  /** The bytes consumed so far. */
  get position(): number {
    return this.#state.position - (this.#state.borrower?.unconsumed ?? 0)
  }

  /** The bytes left, or `undefined` while that is unknown. */
  get remaining(): number | undefined {
    return this.#state.remaining
  }

  /**
   * From 1 to `max` bytes, or `null` at the end.
   * @example const piece = await reader.read(1024)
   */
  read(max = Infinity): Promise<Buffer | null> {
    if (max !== Infinity) checkCount(max, 'max', 1)
    return this.#state.read(max)
  }

  /**
   * Exactly `count` bytes, or `null` at a clean end. An end part-way is `BODY_TRUNCATED`, and consumes nothing.
   * @example const length = (await reader.readFull(4))?.readUInt32BE()
   */
  readFull(count: number): Promise<Buffer | null> {
    checkCount(count, 'count')
    return this.#state.run(() => scan.readFull(this.#state, count))
  }

  /**
   * The next `count` bytes, without moving. Fewer only at a clean end.
   * @example const isZip = String(await reader.peek(2)) === 'PK'
   */
  peek(count: number): Promise<Buffer> {
    checkCount(count, 'count')
    return this.#state.peek(count)
  }

  /**
   * Moves past `count` bytes and gives the number skipped, which is smaller only at a clean end.
   * @example await reader.skip(Infinity) // To the end.
   */
  skip(count: number): Promise<number> {
    if (count !== Infinity) checkCount(count, 'count')
    return this.#state.run(() => scan.skip(this.#state, count))
  }

  /**
   * The rest, as one Buffer that the caller owns.
   * @example const rest = await reader.readAll()
   */
  readAll(): Promise<Buffer> {
    return this.#state.run(() => scan.readAll(this.#state))
  }

  /**
   * The bytes before `delimiter`, which is consumed; the rest if it never comes; `null` at the end.
   * @example await Reader.from('key=value').readUntil('=') // The bytes of 'key'
   */
  readUntil(delimiter: string | Uint8Array | number, options?: LimitOption): Promise<Buffer | null> {
    const isByte = typeof delimiter === 'number' && (delimiter & 0xff) === delimiter
    const bytes = isByte ? Buffer.of(delimiter) : toBuffer(delimiter, 'A delimiter that is not a byte')
    if (bytes.length === 0) throw new RangeError('The delimiter must not be empty')
    const limit = limitOf(options)
    return this.#state.run(() => scan.readUntil(this.#state, bytes, limit))
  }

  /**
   * One byte, or `null` at the end.
   * @example await Reader.from('A').readByte() // 65
   */
  readByte(): Promise<number | null> {
    return this.#state.run(() => scan.readByte(this.#state))
  }

  /**
   * One UTF-8 code point, or `null` at the end.
   * @example await Reader.from('été').readRune() // 'é'
   */
  readRune(): Promise<string | null> {
    return this.#state.run(() => scan.readRune(this.#state))
  }

  /**
   * Steps back over the byte or rune that was just read.
   * @example if ((await reader.readRune()) !== '#') await reader.unread()
   */
  unread(): Promise<void> {
    const state = this.#state
    const check = (): Buffer => {
      const read = state.last?.end === this.position && !state.closed ? state.last.read : undefined
      if (read !== undefined) return typeof read === 'number' ? Buffer.of(read) : read
      throw new RangeError('unread() must directly follow readByte() or readRune()')
    }
    if (state.idle) check()
    return state.run(() => {
      state.unconsume(check())
      state.last = undefined
    })
  }

  /**
   * A field of `count` bytes as UTF-8 text, up to its first NUL. Ends as `readFull` does.
   * @example await Reader.from('logo\0\0\0\0').readFixedString(8) // 'logo'
   */
  readFixedString(count: number): Promise<string | null> {
    checkCount(count, 'count')
    return this.#state.run(() => readFixedString(this.#state, count))
  }

  /**
   * Chunks of `size` bytes. Exactly one has `last: true`, and it holds the final bytes.
   * @example for await (const { data, last } of reader.chunks('8mb')) await putPart(data, last)
   */
  chunks(size: Size): AsyncIterableIterator<scan.Chunk> {
    const count = checkCount(parseSize(size, 'size'), 'size', 1)
    let over = false
    const note = (chunk: scan.Chunk): scan.Chunk => {
      over = chunk.last
      return chunk
    }
    return iterate(this.#state, () => (over ? END : andThen(scan.readChunk(this.#state, count), note)))
  }

  /**
   * Frames that each begin with their size. Each is given as soon as it is whole. The loop ends cleanly only between two
   * frames: a cut inside one is `BODY_TRUNCATED`.
   * @example for await (const batch of reader.frames('varint', { batch: 1000 })) await save(batch)
   */
  frames(format: FrameFormat, options: Batched<FramesOptions>): AsyncIterableIterator<Frame[]>
  /** @example for await (const { data } of reader.frames('uint32be')) await save(data) */
  frames(format: FrameFormat, options?: Single<FramesOptions>): AsyncIterableIterator<Frame>
  frames(
    format: FrameFormat,
    options: FramesOptions & { batch?: number | undefined } = {},
  ): AsyncIterableIterator<unknown> {
    const limit = limitOf(options, 'batch')
    if (options.batch !== undefined) checkCount(options.batch, 'batch', 1)
    return frameLoop(this.#state, format, limit, options.batch)
  }

  /**
   * Lines without their LF or CRLF. The last one needs neither. In a text with no LF, a lone CR ends lines.
   * @example for await (const line of reader.lines()) console.log(line)
   */
  lines(options?: LimitOption): AsyncIterableIterator<string> {
    const lines = new LineScanner(this.#state, limitOf(options))
    return iterate(this.#state, () => lines.next())
  }

  /**
   * One JSON value for each line that is not blank. With a schema, each is checked and typed.
   * @example for await (const batch of reader.ndjson(undefined, { batch: 1000 })) await save(batch)
   */
  ndjson(schema: undefined, options: Batched<RowOptions>): AsyncIterableIterator<unknown[]>
  /** @example for await (const batch of reader.ndjson(Order, { batch: 1000 })) await save(batch) */
  ndjson<const Schema extends TSchema>(
    schema: Schema,
    options: Batched<RowOptions>,
  ): AsyncIterableIterator<Output<Schema>[]>
  /** @example for await (const value of reader.ndjson()) await save(value) */
  ndjson(schema?: undefined, options?: Single<RowOptions>): AsyncIterableIterator<unknown>
  /** @example for await (const order of reader.ndjson(Order)) await save(order) */
  ndjson<const Schema extends TSchema>(
    schema: Schema,
    options?: Single<RowOptions>,
  ): AsyncIterableIterator<Output<Schema>>
  ndjson(schema?: TSchema, options: RowOptions = {}): AsyncIterableIterator<unknown> {
    const limit = limitOf(options, ...ROW_KEYS)
    checkRowArguments('ndjson', schema, options)
    return rowLoop(this.#state, schema, options, (check) => ndjsonRows(this.#state, limit, check))
  }

  /**
   * The items of a JSON array, each as soon as it is whole, in constant memory. With a schema, each is checked and
   * typed. The loop ends cleanly only if the whole document is valid. It reads ahead, so make no other call meanwhile.
   * @example for await (const batch of reader.items(undefined, { batch: 1000 })) await save(batch)
   */
  items(schema: undefined, options: Batched<ItemsOptions>): AsyncIterableIterator<unknown[]>
  /** @example for await (const batch of reader.items(Order, { batch: 1000 })) await save(batch) */
  items<const Schema extends TSchema>(
    schema: Schema,
    options: Batched<ItemsOptions>,
  ): AsyncIterableIterator<Output<Schema>[]>
  /** @example for await (const value of reader.items()) await save(value) */
  items(schema?: undefined, options?: Single<ItemsOptions>): AsyncIterableIterator<unknown>
  /** @example for await (const order of reader.items(Order)) await save(order) */
  items<const Schema extends TSchema>(
    schema: Schema,
    options?: Single<ItemsOptions>,
  ): AsyncIterableIterator<Output<Schema>>
  items(schema?: TSchema, options: ItemsOptions = {}): AsyncIterableIterator<unknown> {
    const limit = limitOf(options, 'path', 'onField', ...ROW_KEYS)
    const { path = '' } = options
    if (typeof path !== 'string' || !/^(?:$|\/)/.test(path) || /~(?![01])/.test(path)) {
      throw new TypeError(badValue('path', "a JSON Pointer, such as '/data'", path))
    }
    checkRowArguments('items', schema, options)
    return rowLoop(this.#state, schema, options, (check) => itemRows(this.#state, path, limit, check, options.onField))
  }

  /**
   * The rows of a CSV file, each checked and typed. The schema names the columns, and the start of the file shows its
   * header, separator, decimal mark and order of dates. It reads ahead, so make no other call meanwhile.
   * @example for await (const batch of reader.csv(Order, { batch: 1000 })) await save(batch)
   */
  csv<const Schema extends TSchema>(
    schema: Schema,
    options: Batched<CsvOptions>,
  ): AsyncIterableIterator<Output<Schema>[]>
  /** @example for await (const order of reader.csv(Order)) await save(order) */
  csv<const Schema extends TSchema>(schema: Schema, options?: Single<CsvOptions>): AsyncIterableIterator<Output<Schema>>
  csv(schema: TSchema, options: CsvOptions = {}): AsyncIterableIterator<unknown> {
    const state = this.#state
    const limit = limitOf(options, ...DIALECT_KEYS, ...ROW_KEYS)
    const shape = (): Shape => rowShape(shapesOf(schema, state.origin.settings.schemas), options)
    // A bad schema throws at the call, unless the source is a function: its shared schemas are not known yet.
    if (!state.origin.text.isUnopened) shape()
    checkRowArguments('csv', schema, options)
    return rowLoop(state, schema, options, (check) => new CsvRows(state, shape(), options, limit, check))
  }

  /**
   * A reader that ends cleanly after `count` bytes. What it does not consume stays with this one. If this reader ends
   * sooner, so does that one, unless `exact` makes it an error.
   * @example const frame = await reader.take(16, { exact: true }).readAll()
   */
  take(count: number, options: TakeOptions = {}): Reader {
    // `sizes.map(reader.take, reader)` passes an index.
    if (typeof options !== 'number') checkKeys(options, 'options', ['exact'])
    const feed = new TakeFeed(this.#state, checkCount(count, 'count'), checkFlag(options.exact ?? false, 'exact'))
    const taker = new Reader(feed)
    feed.taker = taker.#state
    return taker
  }

  /**
   * The rest as a Node stream. Destroying it early closes this reader.
   * @example reader.stream().pipe(process.stdout)
   */
  stream(): Readable {
    return this.#streamOf(pieces(this.#state))
  }

  /**
   * The rest as a Node stream of strings, in the charset of the text and without its byte-order mark.
   * @example for await (const text of reader.textStream()) console.log(text)
   */
  textStream(): Readable {
    const text = new TextPieces(this.#state)
    return this.#streamOf(
      iterate(this.#state, async () => (await text.next()) ?? END),
      'utf8',
    )
  }

  /**
   * Writes the rest with backpressure, leaves `writable` open, and gives the count.
   * @example const count = await reader.writeTo(process.stdout)
   */
  writeTo(writable: Writable): Promise<number> {
    if (typeof writable?.write !== 'function') throw new TypeError(badValue('writable', 'a Node stream', writable))
    return writeTo(this.#state, writable)
  }

  /**
   * Writes the rest to a file, which appears whole or not at all.
   * @example const { size, digest } = await reader.saveTo('upload.bin', { digest: 'sha256' })
   */
  saveTo(path: string | URL, options: SaveOptions & { digest: string }): Promise<Saved<string>>
  /** @example await reader.saveTo('upload.bin', { flush: true }) */
  saveTo(path: string | URL, options?: SaveOptions): Promise<Saved>
  saveTo(path: string | URL, options: SaveOptions = {}): Promise<Saved> {
    return save(this.#state, checkSaveArguments(path, options))
  }

  /**
   * Releases the source and fails any read that is waiting. Closing twice is harmless.
   * @example await reader.close()
   */
  close(): Promise<void> {
    return this.#state.close()
  }

  /** For `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Buffer> {
    return pieces(this.#state)
  }

  #streamOf(source: AsyncIterator<Buffer | string>, encoding?: 'utf8'): Readable {
    const failed = (error: Error, hasErrorListener: boolean): void => {
      if (!this.#state.origin.lifetime.streamFailed(error, hasErrorListener) && !hasErrorListener)
        process.emitWarning(error)
    }
    // A pipe starts reading a tick later, when the request may be over.
    this.#state.holdForOneTurn()
    return toStream(source, failed, encoding)
  }
}

function labelled(source: Source, options: ReaderOptions): Reader {
  checkKeys(options, 'options', ['type', 'charset'])
  checkLabels(options)
  const inner = readerStateOf(Reader.from(source))
  return readerOver(new WrapperFeed(inner, inner.origin.relabelled(options)))
}
