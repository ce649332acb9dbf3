import type { FastifyReply } from 'fastify'
import { type Reader, readerStateOf } from '../../../src/api/reader.js'
import { checkCount } from '../../../src/core/arguments.js'
import { ignore } from '../../../src/core/bytes.js'
import { asError, BodyError, reassigned } from '../../../src/core/errors/errors.js'
import { breakVisibly, onResponseClose } from '../../../src/core/http/messages.js'
import { beforeHead, keepOneFraming } from '../../../src/core/http/response-head.js'
import { ResponseBody } from '../../../src/core/prefix/response-body.js'
import { toStream } from '../../../src/core/stream/iterate.js'
import { mayCompress, readAheadOfCompression } from '../compat/compress.js'
import { interceptSend, sendUnlessInOnError } from '../compat/fastify-internals.js'
import { report } from '../request/refusal.js'
import { stateOf } from '../request/request-state.js'

const current = new WeakMap<FastifyReply, StreamedResponse>()

/** One streamed response. It owns its sources, and releases them when the response is over for any reason. */
export class StreamedResponse {
  private readonly reply: FastifyReply
  private readonly endings: (() => unknown)[] = []
  /** `store.steps` when this response began. If it has changed, the response has read the request's body. */
  private readonly steps: number | undefined
  private readonly status: number
  private ended = false

  constructor(reply: FastifyReply) {
    this.reply = reply
    this.steps = stateOf(reply.request)?.store.steps
    this.status = reply.statusCode
    // Two streams would be mixed into one response. As with a second `send`, the first stands.
    if (current.get(reply)?.isUnderWay) {
      reply.log.warn('sendParts or sendPrefixed was called twice for one reply, and the second call is ignored')
      this.ended = true
      return
    }
    current.set(reply, this)
    onResponseClose(reply.request.raw, reply.raw, () => this.end())
    // If an async handler does not return the reply, Fastify calls `send(undefined)`. That must not end this response.
    interceptSend(reply, (payload, send) => (payload === undefined && this.isUnderWay ? reply : send(payload)))
  }

  /** If the reply's status has changed since this response began, Fastify is answering with an error instead. */
  private get isUnderWay(): boolean {
    return !this.ended && this.reply.statusCode === this.status
  }

  get isBodyless(): boolean {
    const { request, statusCode } = this.reply
    return request.method === 'HEAD' || statusCode === 204 || statusCode === 304
  }

  /** Closes `reader` when the response ends. Until then its body stays readable, even if its owner releases it. */
  own(reader: Reader): Reader {
    readerStateOf(reader).hold()
    this.onEnd(() => reader.close().catch(ignore))
    return reader
  }

  onEnd(ending: () => unknown): void {
    if (this.ended) ending()
    else this.endings.push(ending)
  }

  send(parts: Reader[]): void {
    if (this.ended) return
    const reply = this.reply
    const body = new ResponseBody(parts.map(readerStateOf))
    const stated = reply.getHeader('content-length')
    body.size ??= stated === undefined ? undefined : checkCount(Number(stated), 'Content-Length')
    const { size } = body
    if (size !== undefined) reply.header('content-length', size)
    const addsType = !reply.hasHeader('content-type')
    if (addsType) reply.type('application/octet-stream')
    const isEncoded = reply.hasHeader('content-encoding')
    beforeHead(reply.raw, (head) => {
      // A hook has compressed the response, so the length that was set above is wrong.
      if (!isEncoded && head.has('content-encoding') && head.get('content-length') === String(size))
        head.remove('content-length')
      keepOneFraming(reply.raw, head)
      // A cache would apply this default type to the response that it has stored (RFC 9111, section 3.2).
      if (addsType && head.status === 304) head.remove('content-type')
    })

    if (this.isBodyless || !mayCompress(reply)) {
      this.stream(() => body.read())
    } else {
      readAheadOfCompression(reply, body, parts.length > 1)
        .then((next) => this.stream(next))
        .catch((error: unknown) => this.fail(error))
    }
  }

  /** Answers with an error, before the stream has been sent. */
  fail(thrown: unknown): void {
    if (this.ended) return
    const error = this.mapError(thrown)
    this.prepareFailure(error)
    sendUnlessInOnError(this.reply, error)
  }

  private stream(read: () => Promise<Buffer | null>): void {
    const next = async (): Promise<IteratorResult<Buffer>> => {
      try {
        // A hook may have changed the status to 204 or 304, and Fastify would then read the whole stream for nothing.
        const value = this.isBodyless ? null : await read()
        return value === null ? { done: true, value } : { done: false, value }
      } catch (thrown) {
        const error = this.mapError(thrown)
        if (!this.ended) this.prepareFailure(error)
        throw error
      }
    }
    if (!this.ended) this.reply.send(toStream({ next }, ignore))
  }

  /** Turns a source's 4xx into a 500, unless the response is made from the client's own body. */
  private mapError(thrown: unknown): Error {
    const state = stateOf(this.reply.request)
    const readsRequest = state?.refusal !== undefined || state?.store.steps !== this.steps
    const isMisplaced = thrown instanceof BodyError && thrown.statusCode < 500 && !readsRequest
    return isMisplaced ? reassigned(thrown, 'source of the response', 500) : asError(thrown)
  }

  private prepareFailure(error: Error): void {
    const reply = this.reply
    this.end()
    breakVisibly(reply.raw, error)
    if (reply.raw.headersSent) {
      if (error instanceof BodyError) report(reply.request, error)
      return
    }
    // Fastify has copied these headers to the raw response, where they would wrongly describe the error.
    for (const name of ['content-type', 'content-length', 'content-encoding']) {
      if (reply.hasHeader(name)) reply.removeHeader(name)
      if (reply.raw.hasHeader(name)) reply.raw.removeHeader(name)
    }
  }

  private end(): void {
    this.ended = true
    for (const ending of this.endings.splice(0)) ending()
  }
}
