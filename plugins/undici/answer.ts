import type { FastifyRequest } from 'fastify'
import type { Dispatcher } from 'undici'
import { type Content, contentOver } from '../../src/api/content.js'
import { sharedUsage } from '../../src/api/from-source.js'
import { OPEN, Reader, readerOver } from '../../src/api/reader.js'
import { BodyError } from '../../src/core/errors/errors.js'
import { STRICT_JSON } from '../../src/core/format-settings.js'
import { readableStateOf } from '../../src/core/http/backlog.js'
import { makeBudget } from '../../src/core/limit/budget.js'
import { emptyStore, storeFrom } from '../../src/core/rewind/store.js'
import { nodeStreamFeed } from '../../src/core/stream/node-stream.js'
import { DEFAULT_TEXT, type TextSettings } from '../../src/core/stream/origin.js'
import type { RequestLifetime } from '../fastify/request/request-lifetime.js'
import { stateOf } from '../fastify/request/state-of.js'
import { type Scope, scopeOf } from '../fastify/routes/scope.js'
import { responseSource } from './response-source.js'
import { asResponseError } from './upstream-errors.js'

/** What `forward` gives: undici's response, with its body also as a content. */
export interface ForwardResponse extends Dispatcher.ResponseData {
  /**
   * The answer, decompressed and in its charset, to be read any number of times, also while `relay` sends it. It is
   * stored only if this property is touched, which must be before `relay` or any read of `body`.
   */
  readonly content: Content
}

const kAnswer = Symbol('fastify-body-reader.answer')
type AnswerBody = Dispatcher.ResponseData['body'] & { [kAnswer]?: Answer; [OPEN]?: () => Reader }

/** What `Reader.from(response.body)` reads text by. Its errors are the upstream's, and not the client's. */
const UPSTREAM_TEXT: TextSettings = { ...DEFAULT_TEXT, mapError: asResponseError }

/** One function for all responses: with a getter of its own, V8 would make each response a slow dictionary. */
const CONTENT: PropertyDescriptor = {
  get(this: { [kAnswer]: Answer }): Content {
    return this[kAnswer].content
  },
}

/** The body of one response of `forward`. Either the app reads it as a stream, or it goes into a spool as `content`. */
export class Answer {
  private readonly response: Dispatcher.ResponseData
  private readonly body: AnswerBody
  private readonly request: FastifyRequest
  private readonly lifetime: RequestLifetime | undefined
  private readonly method: string
  private readonly limit: number
  private stored: Content | undefined = undefined
  private isOpened = false

  /** Adds `content` to `response`. It is not enumerable, so that `{ ...response }` does not touch it. */
  constructor(
    response: Dispatcher.ResponseData,
    request: FastifyRequest,
    lifetime: RequestLifetime | undefined,
    method: string,
    limit: number,
  ) {
    // A copy, as the app may change its own before it touches `content`.
    this.response = { ...response, headers: { ...response.headers } }
    this.body = response.body
    this.request = request
    this.lifetime = lifetime
    this.method = method
    this.limit = limit
    this.body[kAnswer] = this
    this.body[OPEN] = openBody
    Object.defineProperty(response, kAnswer, { value: this })
    Object.defineProperty(response, 'content', CONTENT)
  }

  private get isRead(): boolean {
    return this.isOpened || this.body.readableDidRead || this.body.readableFlowing !== null
  }

  get content(): Content {
    if (this.stored !== undefined) return this.stored
    const { body, request, lifetime } = this
    const scope = scopeOf(request) as Scope | undefined
    const budget = scope?.budget ?? makeBudget({}, 'spool', sharedUsage)
    if (this.isRead) {
      return contentOver(
        emptyStore(budget, answerConsumed('response.content was first touched after its body was read')),
      )
    }

    const { reader, size, type, encoding } = responseSource(this.response, this.method, this.limit)
    const { json = scope?.json ?? STRICT_JSON, schemas } = stateOf(request)?.settings ?? {}
    const settings = { type, encoding, limit: this.limit, budget, json, schemas, mapError: asResponseError }
    const store = storeFrom(reader, settings, size)
    if (lifetime?.isOver === false) lifetime.onEnd(() => store.release())
    Object.assign(body, REFUSING_METHODS)
    this.stored = contentOver(store, true)
    return this.stored
  }

  /** The bytes as they were sent, for `relay`. They come from the spool if there is one. */
  rawReader(): Reader {
    const { body, stored } = this
    if (stored !== undefined) return stored.raw.reader()
    // Most small answers have arrived whole, and one `read` costs much less than listening to a stream.
    const isWhole = readableStateOf(body).ended && body.readableLength > 0 && !body.destroyed && !this.isRead
    return isWhole ? Reader.from(body.read() as Buffer) : this.open()
  }

  open(): Reader {
    if (this.stored !== undefined) refuseRead()
    this.isOpened = true
    return readerOver(nodeStreamFeed(this.body), UPSTREAM_TEXT)
  }
}

/** The answer that a source is the `body` of, if it is one. */
export function answerOf(source: unknown): Answer | undefined {
  return (source as AnswerBody | null | undefined)?.[kAnswer]
}

function openBody(this: AnswerBody): Reader {
  return (this[kAnswer] as Answer).open()
}

function answerConsumed(fault: string): BodyError {
  return new BodyError('BODY_CONSUMED', `The upstream's answer cannot be read: ${fault}. Use one of the two.`)
}

function refuseRead(): never {
  throw answerConsumed('response.body was read after response.content was touched')
}

const rejectRead = async (): Promise<never> => refuseRead()

/** Once the spool reads the body, any other reader would get only some of its bytes. */
const REFUSING_METHODS = {
  ...Object.fromEntries(['text', 'json', 'bytes', 'arrayBuffer', 'blob'].map((name) => [name, rejectRead])),
  pipe: refuseRead,
  iterator: refuseRead,
  [Symbol.asyncIterator]: refuseRead,
}
