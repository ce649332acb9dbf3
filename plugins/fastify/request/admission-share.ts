import type { FastifyReply } from 'fastify'
import { andThen, ignore } from '../../../src/core/bytes.js'
import { decodeContent, listCodings } from '../../../src/core/decompress/codings.js'
import { BodyError } from '../../../src/core/errors/errors.js'
import { breakVisibly } from '../../../src/core/http/messages.js'
import { beforeHead } from '../../../src/core/http/response-head.js'
import { watchForSlowReader } from '../../../src/core/http/slow-reader.js'
import type { Admission, AdmissionTicket } from '../../../src/core/limit/admission.js'
import { SMALL_BODY } from '../../../src/core/limit/budget.js'
import type { Spool } from '../../../src/core/rewind/spool.js'
import type { Store } from '../../../src/core/rewind/store.js'
import { arrival } from '../../../src/core/rewind/whole.js'
import { ReaderState } from '../../../src/core/stream/reader-state.js'
import { skip } from '../../../src/core/stream/scan.js'
import type { RequestState } from './request-state.js'

function abandoned(): BodyError {
  return new BodyError('BODY_TRUNCATED', 'The request ended while its body waited for admission. Send it again.')
}

/**
 * One request's share of `admission.memory`. A request has one share at most, so it never waits while it holds one. A
 * small body takes none, or a stream of small ones could keep a large one out.
 *
 * The share ends when the response and the handler have ended, or `linger.time` after the response. If no parser has
 * filled `request.body`, it ends as soon as the response has begun and the handler is no longer at work.
 */
export class AdmissionShare {
  private readonly admission: Admission
  private readonly store: Store
  private readonly state: RequestState
  private readonly reply: FastifyReply
  private ticket: AdmissionTicket | undefined = undefined
  private mayWait = true
  private isOver = false
  /** True once the response has begun and the handler is done. A share taken after that lasts for the response. */
  private isPastHandler = false
  private timer: NodeJS.Timeout | undefined = undefined
  private readerWatch: NodeJS.Timeout | undefined = undefined

  constructor(admission: Admission, state: RequestState, reply: FastifyReply) {
    this.admission = admission
    this.store = state.store
    this.state = state
    this.reply = reply
  }

  /** What a whole read must wait for, if anything. After the end, only a retained body takes a share again. */
  enter(decoded: boolean, isAnswered: boolean, rangeSize?: number): Promise<void> | undefined {
    const { store, ticket } = this
    if (ticket !== undefined) return ticket.admitted
    if (this.isOver && isAnswered && !store.isRetained) return undefined
    const { size } = store.spool(false)
    return size !== undefined && size <= SMALL_BODY && !store.isEncoded
      ? undefined
      : this.measureAndEnter(decoded, rangeSize)
  }

  /** The response has begun, and the handler has returned or only awaits its reply. */
  handedOver(): void {
    if (this.isPastHandler) return
    this.isPastHandler = true
    const { request, decodedAs } = this.state
    if (decodedAs === undefined && request.body === undefined && request.rawBody === undefined) this.giveBack()
  }

  /** `isAbandoned` if the client has left, or an error has answered in the handler's place. */
  responseEnded(isAbandoned: boolean, handlerTime: number): void {
    clearInterval(this.readerWatch)
    if (isAbandoned && !this.store.isRetained) this.stopWaiting()
    this.timer = setTimeout(() => this.end(), handlerTime).unref()
  }

  end(): void {
    if (this.isOver) return
    clearTimeout(this.timer)
    this.isOver = true
    this.giveBack()
  }

  /** The body is gone. */
  close(): void {
    this.stopWaiting()
    this.giveBack()
  }

  giveBack(): void {
    if (this.ticket === undefined || this.ticket.isWaiting) return
    this.ticket.leave(abandoned)
    this.ticket = undefined
  }

  private stopWaiting(): void {
    this.mayWait = false
    if (this.ticket?.isWaiting) this.ticket.leave(abandoned)
  }

  private async measureAndEnter(decoded: boolean, rangeSize: number | undefined): Promise<void> {
    const size = rangeSize ?? (await this.decodedSize(decoded))
    if (size <= SMALL_BODY || this.store.freed) return
    if (this.ticket === undefined) {
      this.ticket = this.admission.enter(size)
      this.ticket.admitted?.catch((error: BodyError) => error.code === 'BODY_NO_SPACE' && this.state.refuse(error))
      this.watchResponse()
      if (!this.mayWait) this.stopWaiting()
    }
    await this.ticket.admitted
    if (this.isOver && !this.store.isRetained) this.giveBack()
  }

  /** A client that does not read its response must not keep the share, and so keep other clients out. */
  private watchResponse(): void {
    const { state, reply } = this
    const { timeout } = state.route
    if (this.readerWatch !== undefined || state.intake.responded) return
    // An app that writes to `reply.raw` begins its response past the onSend hook.
    beforeHead(reply.raw, () => queueMicrotask(() => state.lifetime.headWritten()))
    if (timeout === 0) return
    this.readerWatch = watchForSlowReader(reply.raw, timeout, () => {
      if (this.ticket === undefined || this.ticket.isWaiting) return
      clearInterval(this.readerWatch)
      const error = new Error(`The client took nothing of its response for ${timeout} ms, so it was broken off.`)
      reply.log.warn({ advice: 'To wait longer, raise config.body.timeout.' }, error.message)
      breakVisibly(reply.raw, error)
      reply.raw.destroy()
    })
  }

  /** The body arrives in the spool first, so that a slow sender holds no share. */
  private async decodedSize(decoded: boolean): Promise<number> {
    const { store } = this
    const spool = store.spool(decoded)
    spool.pinned = true
    try {
      const size = await arrival(spool)
      if (decoded || !store.isEncoded) return size
      // This decompresses only to count. An error is ignored, as the caller wants the bytes as they were sent.
      const counter = decodeContent(peekReader(spool), listCodings(store.settings.encoding), store.settings)
      await skip(counter, Infinity).catch(ignore)
      return Math.max(size, counter.position)
    } finally {
      spool.pinned = false
    }
  }
}

/** A reader of what a spool holds. Unlike a cursor, it does not use up a body that is not cached. */
function peekReader(spool: Spool): ReaderState {
  let at = 0
  const advance = (piece: Buffer | null): Buffer | null => {
    at += piece?.length ?? 0
    return piece
  }
  return new ReaderState({ origin: undefined, pull: () => andThen(spool.read(at), advance) })
}
