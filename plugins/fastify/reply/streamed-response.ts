import type { ServerResponse } from 'node:http'
import { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import { type Reader, readerStateOf } from '../../../src/api/reader.js'
import { checkCount } from '../../../src/core/arguments.js'
import { type Eventually, ignore } from '../../../src/core/bytes.js'
import { asError, BodyError, reassigned } from '../../../src/core/errors/errors.js'
import { breakVisibly, isHttp2, onResponseClose } from '../../../src/core/http/messages.js'
import { beforeHead, keepOneFraming } from '../../../src/core/http/response-head.js'
import { ResponseBody } from '../../../src/core/prefix/response-body.js'
import { mayCompress, preventCompression, readAheadOfCompression } from '../compat/compress.js'
import { hasOtherSendHooks, interceptSend, sendUnlessInOnError } from '../compat/fastify-internals.js'
import { report } from '../request/report.js'
import { stateOf } from '../request/state-of.js'

/** The response is kept on its reply. In a WeakMap it would survive a young collection, and its request with it. */
const kResponse = Symbol('fastify-body-reader.response')
type Reply = FastifyReply & { [kResponse]?: StreamedResponse }

/** Unsent writes count against Node's `maxSessionMemory`, and a session that is over it refuses new streams. */
const LARGEST_HTTP2_WRITE = 64 * 1024

/** How `relay` differs from `sendParts`. */
export interface Relaying {
  /** Takes the upstream's status and headers off the reply again, for an error response. */
  undo(): void
  /** Whether the head goes out before the first byte, as for an event stream. */
  readonly isLive: boolean
  /** False if compressing the bytes would make some of the upstream's headers wrong. */
  readonly mayCompress: boolean
}

/** Called for every error response. An onSend hook may fail after `relay` has set the upstream's head. */
export function forgetRelayedHead(reply: Reply): void {
  reply[kResponse]?.undoRelaying()
}

/** One streamed response. It owns its sources, and releases them when the response is over for any reason. */
export class StreamedResponse {
  private readonly reply: FastifyReply
  private readonly endings: (() => unknown)[] = []
  /** `store.steps` when this response began. If it has changed, the response has read the request's body. */
  private readonly steps: number | undefined
  private status: number
  private relaying: Relaying | undefined = undefined
  private ended = false

  constructor(reply: Reply) {
    this.reply = reply
    this.steps = stateOf(reply.request)?.store.steps
    this.status = reply.statusCode
    // Two streams would be mixed into one response. As with a second `send`, the first stands.
    if (reply[kResponse]?.isUnderWay) {
      reply.log.warn('sendParts or sendPrefixed was called twice for one reply, and the second call is ignored')
      this.ended = true
      return
    }
    reply[kResponse] = this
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
    const state = readerStateOf(reader)
    state.hold()
    this.onEnd(() => state.closeQuietly())
    return reader
  }

  onEnd(ending: () => unknown): void {
    if (this.ended) ending()
    else this.endings.push(ending)
  }

  /** Sends an upstream's body, after `setHead` has put its status and headers on the reply. */
  relay(body: Reader, setHead: () => Relaying): void {
    if (this.ended) return
    const { reply } = this
    this.relaying = setHead()
    this.status = reply.statusCode
    if (!this.relaying.mayCompress) preventCompression(reply)
    // Fastify pipes the stream once it has copied its headers to the raw response.
    if (this.relaying.isLive)
      reply.raw.once('pipe', () => this.isUnderWay && (reply.raw as ServerResponse).flushHeaders())
    this.send([body])
  }

  undoRelaying(): void {
    if (!this.reply.raw.headersSent) this.relaying?.undo()
    this.relaying = undefined
  }

  send(parts: Reader[]): void {
    if (this.ended) return
    const reply = this.reply
    const body = new ResponseBody(parts.map(readerStateOf), isHttp2(reply.raw) ? LARGEST_HTTP2_WRITE : Infinity)
    const stated = reply.getHeader('content-length')
    // The answer to a HEAD request has no bytes, and keeps the length that a GET would have.
    if (this.relaying !== undefined && this.isBodyless) body.size = undefined
    body.size ??= stated === undefined ? undefined : checkCount(Number(stated), 'Content-Length')
    const { size } = body
    if (size !== undefined) reply.header('content-length', size)
    const addsType = this.relaying === undefined && !reply.hasHeader('content-type')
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

    const fail = (error: unknown): void => this.fail(error)
    if (this.isBodyless || this.relaying?.isLive) {
      this.stream(() => body.read())
    } else if (body.isOneWrite && !hasOtherSendHooks(reply.request)) {
      this.sendSmall(body).catch(fail)
    } else if (this.relaying?.mayCompress !== false && mayCompress(reply)) {
      readAheadOfCompression(reply, body, parts.length > 1)
        .then((next) => this.stream(next))
        .catch(fail)
    } else {
      this.stream(() => body.read())
    }
  }

  /**
   * Sends a small response as a Buffer if all of it comes in one turn, which saves about a quarter of the request's time.
   * No onSend hook of the app's is there to see that it is not a stream.
   */
  private async sendSmall(body: ResponseBody): Promise<void> {
    const first = await body.read()
    if (!this.isUnderWay) return
    if (first?.length === body.size) {
      this.reply.send(first)
    } else {
      const unsent = [first]
      this.stream(() => unsent.pop() ?? body.read())
    }
  }

  /** Answers with an error, before the stream has been sent. */
  fail(thrown: unknown): void {
    if (this.ended) return
    const error = this.mapError(thrown)
    this.prepareFailure(error)
    sendUnlessInOnError(this.reply, error)
  }

  private stream(read: () => Eventually<Buffer | null>): void {
    if (this.ended) return
    const push = (piece: Buffer | null): void => void stream.push(piece)
    const fail = (thrown: unknown): void => {
      const error = this.mapError(thrown)
      if (!this.ended) this.prepareFailure(error)
      stream.destroy(error)
    }
    const readNext = (): void => {
      try {
        // A hook may have changed the status to 204 or 304, and Fastify would then read the whole stream for nothing.
        const piece = this.isBodyless ? null : read()
        if (piece instanceof Promise) piece.then(push, fail)
        else push(piece)
      } catch (error) {
        // The pieces before the error may not have been written yet.
        queueMicrotask(() => fail(error))
      }
    }
    // A Readable drops what it has buffered when it fails, so this one reads nothing ahead.
    const stream = new Readable({ highWaterMark: 0, read: readNext })
    this.reply.send(stream.on('error', ignore))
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
    this.undoRelaying()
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
