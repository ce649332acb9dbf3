import { constants } from 'node:buffer'
import type { Readable } from 'node:stream'
import type { TSchema } from 'typebox'
import { badValue, checkCount, checkKeys, parseSize, type Size } from '../arguments.js'
import { type Eventually, ignore } from '../bytes.js'
import { BodyError } from '../errors.js'
import { parseJson, STRICT_JSON } from '../json/parse.js'
import { LimitReader } from '../readers/limit-reader.js'
import { OPEN, type Reader, type Source } from '../readers/reader.js'
import { type SeekableReader, seekableOver } from '../readers/seekable-reader.js'
import { checkFor, type Output } from '../schema/check.js'
import { checkLabels } from '../text/charset.js'
import { parseForm } from '../text/form.js'
import { charsetLabel } from '../text/media-type.js'
import { makeBudget, type SpoolOptions, Usage } from './budget.js'
import { LeasedCursor } from './lease.js'
import { Pump } from './pump.js'
import { type BodyRules, Store } from './store.js'
import { wholeBytes, wholeText } from './whole.js'

export interface ContentOptions {
  /** The most bytes, as given and again after decompression. No limit by default. */
  limit?: Size
  /** A Content-Type, for its charset. */
  type?: string | undefined
  /** The charset of a text that names none, has no byte-order mark and is not valid UTF-8. */
  charset?: string | undefined
  /** A Content-Encoding to undo. */
  encoding?: string | undefined
  /** The size that the source must have. */
  size?: number | undefined
  /** A budget for this content alone. Without it, all contents in the process share the default one. */
  spool?: SpoolOptions | undefined
}

const sharedUsage = new Usage()

/** The store behind a content, and the way to make a content of one, for the plugins of this package. */
export let storeOf: (content: Content) => Store
export let contentOver: (store: Store, isOwner?: boolean) => Content

/** A whole body, with no position. Its methods work any number of times, in any order, and at the same time. */
export class Content implements AsyncIterable<Buffer> {
  readonly #store: Store
  readonly #isRaw: boolean
  #raw: Content | undefined
  /** Absent on a request's content, which the request releases. */
  #disown: (() => unknown) | undefined

  static {
    storeOf = (content) => content.#store
    contentOver = (store, isOwner = false) => {
      const content = new Content(store, false)
      if (isOwner) content.#disown = once(() => store.release())
      return content
    }
  }

  private constructor(store: Store, isRaw: boolean) {
    this.#store = store
    this.#isRaw = isRaw
  }

  /** Caches any source as it is read. End the result with `release()`, or hold it with `await using`. */
  static from(source: Source, options: ContentOptions = {}): Content {
    return contentFrom(source, options, undefined)
  }

  /** The byte count, or `undefined` while it is unknown. */
  get size(): number | undefined {
    return this.#store.spool(this.#decodes()).size
  }

  /** The same body exactly as it was sent, with its Content-Encoding left in place. */
  get raw(): Content {
    if (!this.#decodes()) return this
    this.#raw ??= new Content(this.#store, true)
    this.#raw.#disown = this.#disown
    return this.#raw
  }

  /** A Buffer that the caller owns. */
  bytes(): Promise<Buffer> {
    return this.#read(wholeBytes)
  }

  /** By byte-order mark, else the declared charset, else UTF-8. Bytes that do not fit are `BODY_INVALID_TEXT`. */
  text(): Promise<string> {
    return this.#read((store, decoded) => wholeText(store, decoded, false))
  }

  /** A fresh value. With a TypeBox schema, a JSON Schema or a Standard Schema, it is checked and typed. */
  json(): Promise<unknown>
  json<const Schema extends TSchema>(schema: Schema): Promise<Output<Schema>>
  json(schema?: TSchema): Promise<unknown> {
    return this.#read(async (store, decoded) => {
      const check = schema === undefined ? undefined : checkFor(schema, store.rules.schemas)
      const value = parseJson(await wholeText(store, decoded, true), store.rules.json)
      return check === undefined ? value : (await check)(value)
    })
  }

  /** The fields of a URL-encoded form. */
  form(): Promise<URLSearchParams> {
    return this.#read(async (store, decoded) => {
      const { type, charset } = store.rules
      if (/^\s*multipart\//i.test(type ?? '')) {
        throw new BodyError('BODY_INVALID_VALUE', 'The body is multipart. Send application/x-www-form-urlencoded.')
      }
      return parseForm(await wholeBytes(store, decoded, constants.MAX_STRING_LENGTH), charsetLabel(type), charset)
    })
  }

  /** A new reader at byte 0. */
  reader(): SeekableReader {
    return seekableOver(new LeasedCursor(this.#store, this.#decodes()))
  }

  /** A new Node stream from byte 0. Its pieces are views, not to be changed. */
  stream(): Readable {
    return this.reader().stream()
  }

  /** Keeps the body readable, past its request or its `release()`, until the returned function is called. */
  retain(): () => void {
    return once(this.#store.retain())
  }

  /** Ends a content made by `Content.from` or `download`. Reads under way finish. A request releases its own. */
  async release(): Promise<void> {
    await this.#disown?.()
  }

  /** For `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.release()
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Buffer> {
    return this.reader()[Symbol.asyncIterator]()
  }

  /** @internal */
  [OPEN](): Reader {
    return this.reader()
  }

  async #read<T>(read: (store: Store, decoded: boolean) => Eventually<T>): Promise<T> {
    try {
      const result = read(this.#store, this.#decodes())
      return result instanceof Promise ? await result : result
    } catch (error) {
      throw this.#store.rules.blame?.(error) ?? error
    }
  }

  #decodes(): boolean {
    return !this.#isRaw && this.#store.isEncoded
  }
}

export function contentFrom(source: Source, options: ContentOptions, blame: BodyRules['blame']): Content {
  checkKeys(options, 'options', ['limit', 'type', 'charset', 'encoding', 'size', 'spool'])
  const { limit = Infinity, type, charset, encoding, size, spool } = options
  checkLabels(options)
  if (encoding !== undefined && typeof encoding !== 'string')
    throw new TypeError(badValue('encoding', 'a string', encoding))
  if (size !== undefined) checkCount(size, 'size')
  const budget = makeBudget(spool ?? {}, 'spool', spool === undefined ? sharedUsage : new Usage())
  const rules = { type, charset, encoding, limit: parseSize(limit, 'limit'), budget, json: STRICT_JSON, blame }
  return contentOver(storeFrom(source, rules, size), true)
}

export function storeFrom(source: Source, rules: BodyRules, size?: number): Store {
  const reader = new LimitReader(source, rules.limit)
  const pump = new Pump(reader, { rules, keeps: true, size: size ?? reader.remaining })
  return new Store(pump.spool, rules, {
    releaseAdvice: 'Call release() after the last read.',
    decodingFailed: ignore,
    freed: () => pump.stop(),
  })
}

function once<T>(action: () => T): () => T | undefined {
  let done = false
  return () => {
    if (done) return undefined
    done = true
    return action()
  }
}
