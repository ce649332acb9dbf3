import type { FastifyReply } from 'fastify'
import { breakVisibly, forbidSuccess, keepWholeAnswer, onResponseClose } from '../../../src/core/http/messages.js'
import { discardStream } from '../../../src/core/stream/sources.js'
import { interceptSend, type Send, sendUnlessInOnError } from '../compat/fastify-internals.js'
import { report } from './report.js'
import type { RequestState } from './request-state.js'

/** The milliseconds that a handler has to answer after its stream has failed. Then the plugin answers for it. */
const TIME_TO_ANSWER = 1000

/**
 * The state of a request whose body has failed in transit: too large, too slow or cut off. From then on the response is
 * never a success, even if the app swallows the error. It is created at the failure, so healthy requests pay nothing.
 */
export class Refusal {
  readonly error: Error
  /** True if a hook called `limitBody` with a limit that the body is over. The handler then does not run. */
  blocksHandler = false
  private readonly status: number
  private readonly reply: FastifyReply
  private readonly state: RequestState
  private sent = false
  /** How much longer a hook or a handler that is at work may take to answer. */
  private timeLeft: number
  private readonly timer: NodeJS.Timeout

  constructor(reply: FastifyReply, error: Error & { statusCode?: number }, state: RequestState, timeLeft: number) {
    this.error = error
    this.status = error.statusCode ?? 500
    this.reply = reply
    this.state = state
    this.timeLeft = timeLeft
    interceptSend(reply, (payload, send) => this.send(payload, send))
    forbidSuccess(reply.raw, this.status)
    breakVisibly(reply.raw, error)
    keepWholeAnswer(reply.raw)
    // An onRequest hook may still refuse the request for its own reason, such as a 401. Until they have run, nothing is
    // logged.
    if (state.pastOnRequest) report(reply.request, error)
    this.timer = this.watch()
  }

  /**
   * Called when a stream over the body has emitted the error. A handler that listens only for `data` and `end` never
   * answers.
   */
  streamFailed(hasErrorListener: boolean): void {
    this.timeLeft = 0
    this.timer.refresh()
    if (!hasErrorListener) this.answer()
  }

  /** Answers the client if the app does not, as happens when the code that was reading drops the error. */
  private watch(): NodeJS.Timeout {
    const timer = setInterval(() => {
      this.timeLeft -= TIME_TO_ANSWER
      if (this.timeLeft <= 0 || this.state.lifetime.isIdle) this.answer()
    }, TIME_TO_ANSWER).unref()
    onResponseClose(this.reply.request.raw, this.reply.raw, () => clearInterval(timer))
    return timer
  }

  private answer(): void {
    const { reply } = this
    if (reply.raw.writableEnded) return
    if (reply.raw.headersSent) reply.raw.destroy()
    else if (reply.sent) reply.raw.writeHead(this.status).end()
    else if (!this.sent && this.state.handledError === undefined) reply.send(this.error)
  }

  private send(payload: unknown, send: Send): FastifyReply {
    const reply = this.reply
    const replaces = !this.sent && this.state.handledError === undefined && !this.stands(payload)
    this.sent = true
    if (replaces) discardStream(payload)
    return sendUnlessInOnError(reply, replaces ? this.error : payload, send)
  }

  /**
   * Whether the app's answer is sent in place of the body's error. Its own 4xx is, such as a 401 from an onRequest
   * hook. A later `Error` is not: that is most likely the body's error, rewritten by a plugin such as
   * @fastify/compress.
   */
  private stands(payload: unknown): boolean {
    const isError = payload instanceof Error
    const status = (isError && (payload as { statusCode?: number }).statusCode) || this.reply.statusCode
    return status >= 400 && status < 500 && !(isError && this.state.pastOnRequest)
  }
}
