import type { FastifyReply } from 'fastify'
import { ignore } from '../../../src/bytes.js'
import { BodyError } from '../../../src/errors.js'
import { breakVisibly, onResponseClose } from '../../../src/http/messages.js'
import { exactly } from '../../../src/readers/exact.js'
import { toStream } from '../../../src/readers/iterate.js'
import { MultiReader } from '../../../src/readers/multi-reader.js'
import { type Reader, readerStateOf } from '../../../src/readers/reader.js'
import { mayCompress, readAheadOfCompression } from '../compat/compress.js'
import { interceptSend } from '../compat/fastify-internals.js'
import { report } from '../request/refusal.js'

/** One streamed response. It owns its sources, and releases them when the response is over for any reason. */
export class StreamedResponse {
  private readonly reply: FastifyReply
  private readonly endings: (() => unknown)[] = []
  private ended = false

  constructor(reply: FastifyReply) {
    this.reply = reply
    onResponseClose(reply.request.raw, reply.raw, () => this.end())
    // An async handler that does not return the reply makes Fastify send nothing, in place of what is on its way.
    const { statusCode } = reply
    interceptSend(reply, (payload, send) => {
      const isStray = payload === undefined && !this.ended && reply.statusCode === statusCode
      return isStray ? reply : send(payload)
    })
  }

  get isBodyless(): boolean {
    const { request, statusCode } = this.reply
    return request.method === 'HEAD' || statusCode === 204 || statusCode === 304
  }

  /** A stored body stays readable from now on, though its turn may come after its owner has released it. */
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
    const joined = new MultiReader(...parts.map((part, index) => exactly(part, part.remaining, `Part ${index + 1}`)))
    const stated = reply.getHeader('content-length')
    const size = joined.remaining ?? (stated === undefined ? undefined : Number(stated))
    if (size !== undefined) reply.header('content-length', size)
    if (!reply.hasHeader('content-type')) reply.type('application/octet-stream')

    const body = exactly(joined, size, 'The response')
    if (this.isBodyless || !mayCompress(reply)) {
      this.stream(() => body.read())
    } else {
      readAheadOfCompression(reply, body)
        .then((next) => this.stream(next))
        .catch((error: Error) => this.fail(error))
    }
  }

  /** Answers with an error, before the stream has been sent. */
  fail(error: Error): void {
    if (this.ended) return
    this.prepareFailure(error)
    this.reply.send(error)
  }

  private stream(read: () => Promise<Buffer | null>): void {
    const next = async (): Promise<IteratorResult<Buffer>> => {
      try {
        // Asked at each read, as a hook may have changed the status. Fastify reads such a stream to its end.
        const value = this.isBodyless ? null : await read()
        return value === null ? { done: true, value } : { done: false, value }
      } catch (error) {
        if (!this.ended) this.prepareFailure(error as Error)
        throw error
      }
    }
    if (!this.ended) this.reply.send(toStream({ next }).on('error', ignore))
  }

  private prepareFailure(error: Error): void {
    const reply = this.reply
    this.end()
    breakVisibly(reply.raw, error)
    if (reply.raw.headersSent) {
      if (error instanceof BodyError) report(reply.request, error)
      return
    }
    // Fastify has copied these to the raw response, where they would describe the error response.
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
