import { constants } from 'node:buffer'
import type { Readable } from 'node:stream'
import type { TSchema } from 'typebox'
import { badValue } from '../core/arguments.js'
import type { Eventually } from '../core/bytes.js'
import { bodyError, quoted, twoCopies } from '../core/errors/errors.js'
import type { FormLimits } from '../core/format-settings.js'
import { digestOf, hashFor } from '../core/limit/checksum.js'
import { type ByteRange, consumed } from '../core/rewind/cursor.js'
import { LeasedCursor } from '../core/rewind/lease.js'
import { checkSaveArguments, type Saved, type SaveOptions, save } from '../core/rewind/save.js'
import type { Store } from '../core/rewind/store.js'
import { partBytes, wholeBytes, wholeText } from '../core/rewind/whole.js'
import { pieces } from '../core/stream/iterate.js'
import type { TextSettings } from '../core/stream/origin.js'
import { ReaderState } from '../core/stream/reader-state.js'
import { decodeBody } from '../core/text/charset.js'
import { charsetLabel, FORM_DATA, mediaTypeOf, URL_ENCODED } from '../core/text/media-type.js'
import { parseForm } from '../formats/forms/parse-fields.js'
import { parseJson } from '../formats/json/parse.js'
import { stepTo } from '../formats/json/pointer.js'
import { filesOf } from '../formats/multipart/files.js'
import { isFile } from '../formats/multipart/is-file.js'
import { checkFormOptions, type FormOptions, STREAMED_LIMITS } from '../formats/multipart/limits.js'
import { type PartHead, parseHeaders } from '../formats/multipart/part-head.js'
import { headOf, partsOf, type StoredPart } from '../formats/multipart/parts.js'
import { checkFor, type Output } from '../formats/schema/check.js'
import { type ContentOptions, storeWith } from './from-source.js'
import { OPEN, Reader, readerStateOf, type Source } from './reader.js'
import { type SeekableReader, seekableOver } from './seekable-reader.js'

/** One part of a multipart body: a field or a file. */
export interface Part extends PartHead {
  readonly content: Content
}

type FilePart = Part & { readonly filename: string }

/** Access to a content's private fields, for this package's own plugins. `Content`'s static block assigns them. */
export let storeOf: (content: Content) => Store
export let rangeOf: (content: Content) => ByteRange
export let contentOver: (store: Store, isOwner?: boolean) => Content

/**
 * A whole body, with no position. Its methods work any number of times, in any order, and at the same time.
 * @example await request.content.json()
 */
export class Content implements AsyncIterable<Buffer> {
  readonly #store: Store
  readonly #isRaw: boolean
  /** For a part of a multipart body, its range in the store. A part lives as long as its body. */
  readonly #part: ByteRange | undefined
  #raw: Content | undefined
  /** What `release()` calls. It is absent on `request.content`, which the request releases. */
  #disown: (() => unknown) | undefined

  static {
    storeOf = (content) => {
      if (#store in content) return content.#store
      throw twoCopies()
    }
    rangeOf = (content) => content.#range()
    contentOver = (store, isOwner = false) => {
      const content = new Content(store, false)
      if (isOwner) content.#disown = once(() => store.release())
      return content
    }
  }

  private constructor(store: Store, isRaw: boolean, part?: ByteRange) {
    this.#part = part
    this.#store = store
    this.#isRaw = isRaw
  }

  /**
   * Caches any source as it is read. End the result with `release()`, or hold it with `await using`.
   * @example await using file = Content.from(process.stdin, { encoding: 'gzip' })
   */
  static from(source: Source, options: ContentOptions = {}): Content {
    return contentOver(
      storeWith(() => readerStateOf(Reader.from(source)), options),
      true,
    )
  }

  /** The byte count, or `undefined` while it is unknown. */
  get size(): number | undefined {
    const { spool, start, end } = this.#range()
    return end === Infinity ? spool.size : end - start
  }

  /**
   * The bytes that have arrived so far. For a compressed body this counts after decompression, and `raw.received`
   * before.
   */
  get received(): number {
    const part = this.#part
    if (part !== undefined) return Math.min(part.end, part.spool.received) - part.start
    return (this.#decodes() ? this.#store.decodedSoFar : this.#store.spool(false))?.received ?? 0
  }

  /** The same body exactly as it was sent, with its Content-Encoding left in place. */
  get raw(): Content {
    if (!this.#decodes()) return this
    this.#raw ??= new Content(this.#store, true)
    this.#raw.#disown = this.#disown
    return this.#raw
  }

  /**
   * A Buffer that the caller owns.
   * @example const bytes = await request.content.raw.bytes()
   */
  bytes(): Promise<Buffer> {
    return this.#read(() => this.#bytes(constants.MAX_LENGTH))
  }

  /**
   * By byte-order mark, else the declared charset, else UTF-8. Bytes that do not fit are `BODY_INVALID_TEXT`.
   * @example const text = await request.content.text()
   */
  text(): Promise<string> {
    return this.#read(() => this.#text(false))
  }

  /**
   * A fresh value. With a TypeBox schema, a JSON Schema or a Standard Schema, it is checked and typed.
   * @example const value = await request.content.json()
   */
  json(): Promise<unknown>
  /** @example const { id } = await request.content.json(Order) */
  json<const Schema extends TSchema>(schema: Schema): Promise<Output<Schema>>
  json(schema?: TSchema): Promise<unknown> {
    return this.#read(async (settings) => {
      const compile = schema === undefined ? undefined : checkFor(schema, settings.schemas)
      const value = parseJson(await this.#text(true), settings.json)
      return compile === undefined ? value : (await compile())(value)
    })
  }

  /**
   * The fields of a URL-encoded form.
   * @example const payer = (await request.content.form()).get('payer')
   */
  form(): Promise<URLSearchParams> {
    return this.#read(async ({ type, charset }) => {
      if (/^\s*multipart\//i.test(type ?? '')) {
        throw bodyError('BODY_INVALID_VALUE', {
          fault: 'is multipart',
          advice: 'Send application/x-www-form-urlencoded',
        })
      }
      return parseForm(await this.#bytes(constants.MAX_STRING_LENGTH), charsetLabel(type), charset)
    })
  }

  /**
   * The parts of any multipart body. The loop ends cleanly only if the whole body is valid. On a body that is not
   * cached, a part can be read once, until the next is asked for.
   * @example for await (const { name, filename } of request.content.parts()) console.log(name, filename)
   */
  parts(options: FormOptions = {}): AsyncIterableIterator<Part> {
    const { partLimit, maxParts } = this.#store.settings.formLimits || STREAMED_LIMITS
    return this.#parts(checkFormOptions(options, 'options', { ...STREAMED_LIMITS, partLimit, maxParts }))
  }

  /**
   * The first file of that name in a form, or `BODY_INVALID_VALUE`.
   * @example const { filename, content } = await request.content.file('photo')
   */
  file(name: string): Promise<FilePart> {
    return this.#read(async () => {
      const [first] = await this.#files(name, false)
      if (first !== undefined) return this.#partOf(first, true) as FilePart
      const messageParts = { fault: `has no file named ${quoted(name)}`, advice: 'Attach one' }
      throw bodyError('BODY_INVALID_VALUE', messageParts, { path: stepTo(name) })
    })
  }

  /**
   * Every file of that name in a cached form, in order, perhaps none. `photos[]` and `photos[0]` count as `photos`.
   * @example for (const photo of await request.content.files('photos')) console.log(photo.filename)
   */
  files(name: string): Promise<FilePart[]> {
    return this.#read(async () => (await this.#files(name, true)).map((found) => this.#partOf(found, true) as FilePart))
  }

  /**
   * Writes a file, which appears whole or not at all.
   * @example const { size, digest } = await request.content.saveTo('upload.bin', { digest: 'sha256' })
   */
  saveTo(path: string | URL, options: SaveOptions & { digest: string }): Promise<Saved<string>>
  /** @example await request.content.saveTo('upload.bin') */
  saveTo(path: string | URL, options?: SaveOptions): Promise<Saved>
  async saveTo(path: string | URL, options: SaveOptions = {}): Promise<Saved> {
    return save(this.#openOnce(), checkSaveArguments(path, options))
  }

  /**
   * The hash of the bytes that `bytes()` would give, in hex. It takes constant memory.
   * @example const etag = await request.content.digest('sha256')
   */
  async digest(algorithm: string): Promise<string> {
    return digestOf(this.#openOnce(), hashFor(algorithm, 'algorithm'))
  }

  /**
   * A new reader at byte 0.
   * @example for await (const line of request.content.reader().lines()) console.log(line)
   */
  reader(): SeekableReader {
    return seekableOver(new LeasedCursor(this.#store, this.#range()))
  }

  /**
   * A new Node stream from byte 0. Its pieces are views, not to be changed.
   * @example request.content.stream().pipe(process.stdout)
   */
  stream(): Readable {
    return this.reader().stream()
  }

  /**
   * Keeps the body readable, past its request or its `release()`, until the returned function is called.
   * @example void runJob(request.content).finally(request.content.retain())
   */
  retain(): () => void {
    return once(this.#store.retain())
  }

  /**
   * Ends a content made by `Content.from`, `download` or `forward`. Reads under way finish. A request releases its own.
   * @example await Content.from('text').release()
   */
  async release(): Promise<void> {
    await this.#disown?.()
  }

  /** For `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.release()
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Buffer> {
    return pieces(this.#openOnce())
  }

  /** @internal */
  [OPEN](): Reader {
    return this.reader()
  }

  /** A reader that cannot be rewound, and so lets go of the body as soon as it ends. */
  #openOnce(): ReaderState {
    return new ReaderState(new LeasedCursor(this.#store, this.#range()))
  }

  async *#parts(limits: FormLimits): AsyncGenerator<Part> {
    const range = this.#range()
    const isForm = mediaTypeOf(range.settings.type) === FORM_DATA
    for await (const found of partsOf(this.#store, range, limits)) {
      yield this.#partOf(found, found.entry.isFile || (isForm && isFile(found.entry.head, 'either')))
    }
  }

  async #files(name: string, wantsAll: boolean): Promise<StoredPart[]> {
    if (typeof name !== 'string') throw new TypeError(badValue('name', 'a string', name))
    const range = this.#range()
    const type = mediaTypeOf(range.settings.type)
    if (type === URL_ENCODED) return []
    if (wantsAll && !range.spool.isCached && type.startsWith('multipart/')) {
      throw consumed('finding all its files would use it up')
    }
    return filesOf(this.#store, range, name, wantsAll)
  }

  #partOf({ entry, form, range, type: foundType }: StoredPart, asFile: boolean): Part {
    const { name, filename = asFile ? '' : undefined, type, text } = headOf(entry, form, range.settings)
    let headers: Part['headers'] | undefined
    return {
      name,
      filename,
      type: foundType ?? type,
      get headers(): Part['headers'] {
        headers ??= parseHeaders(text, entry.index)
        return headers
      },
      content: new Content(this.#store, true, range),
    }
  }

  async #read<T>(read: (settings: TextSettings) => Eventually<T>): Promise<T> {
    const { settings } = this.#part ?? this.#store
    try {
      const result = read(settings)
      return result instanceof Promise ? await result : result
    } catch (error) {
      throw settings.mapError?.(error) ?? error
    }
  }

  #bytes(most: number): Eventually<Buffer> {
    const store = this.#store
    const part = this.#part
    return part === undefined ? wholeBytes(store, this.#decodes(), most) : partBytes(store, part, most)
  }

  #text(asJson: boolean): Eventually<string> {
    const store = this.#store
    const part = this.#part
    if (part === undefined) return wholeText(store, this.#decodes(), asJson)
    return partBytes(store, part, constants.MAX_STRING_LENGTH).then((bytes) => decodeBody(bytes, part.settings, asJson))
  }

  #range(): ByteRange {
    return this.#part ?? this.#store.range(this.#decodes())
  }

  #decodes(): boolean {
    return !this.#isRaw && this.#store.isEncoded
  }
}

function once<T>(action: () => T): () => T | undefined {
  let done = false
  return () => {
    if (done) return undefined
    done = true
    return action()
  }
}
