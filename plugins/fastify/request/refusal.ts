import type { FastifyReply, FastifyRequest } from 'fastify'
import { BodyError, type BodyErrorCode } from '../../../src/core/errors/errors.js'
import { breakVisibly, forbidSuccess, keepWholeAnswer, onResponseClose } from '../../../src/core/http/messages.js'
import { discardStream } from '../../../src/core/stream/sources.js'
import { interceptSend, type Send, sendUnlessInOnError } from '../compat/fastify-internals.js'
import { scopeOf } from '../routes/scope.js'
import type { RequestState } from './request-state.js'

/** How long a consumer that was given the error has to answer, before it is taken to have dropped it. */
const TIME_TO_ANSWER = 1000

/**
 * A body that has failed in transit. From then on the response is never a success, even if the error is swallowed
 * or rewritten. Nothing here is in place before a failure, so healthy requests do not pay for it.
 */
export class Refusal {
  readonly error: Error
  /** Whether a hook has set the limit that the body is over. */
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
    // Until then a hook may refuse the request for a reason of its own.
    if (state.pastOnRequest) report(reply.request, error)
    this.timer = this.watch()
  }

  /** A stream has had the error. A handler that listens only for its `data` and `end`, or pipes it, never answers. */
  streamFailed(hasErrorListener: boolean): void {
    this.timeLeft = 0
    this.timer.refresh()
    if (!hasErrorListener) this.answer()
  }

  /** Whoever was reading may have dropped the error, and the client is answered all the same. */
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
   * A 4xx of the app's own stands, such as a 401 from an onRequest hook. A later Error does not: it is most likely the
   * failure itself, as a plugin such as @fastify/compress has rewritten it.
   */
  private stands(payload: unknown): boolean {
    const isError = payload instanceof Error
    const status = (isError && (payload as { statusCode?: number }).statusCode) || this.reply.statusCode
    return status >= 400 && status < 500 && !(isError && this.state.pastOnRequest)
  }
}

/** For the app's author. A message goes to the client, who can change none of this. */
const ADVICE: Partial<Record<BodyErrorCode, string>> = {
  BODY_TOO_LARGE: 'To take more, raise config.body.limit, or the limit of the option or call that reads the body.',
  BODY_TIMEOUT: 'To wait longer, raise config.body.timeout or lower config.body.minRate.',
  BODY_NO_SPACE: 'Raise spool.disk or admission.memory, free spool.dir, or stream the route with parse: false.',
  BODY_INVALID_TEXT: 'If senders use another charset and do not name it, set config.body.charset.',
  BODY_INVALID_SIGNATURE:
    'Check the secret and the clock, that no proxy changes the body, and that the sender signs after any compression.',
}

const reported = new WeakMap<FastifyRequest, Set<string>>()

/** Logs and counts a refusal, once for each request and code. */
export function report(request: FastifyRequest, error: Error): void {
  if (!(error instanceof BodyError)) return
  const { code, statusCode, limit, received, expected, offset, line, column, index, path, cause } = error
  const codes = reported.get(request) ?? new Set()
  if (codes.has(code)) return
  reported.set(request, codes.add(code))
  const { rejected } = scopeOf(request).server
  rejected[code] = (rejected[code] ?? 0) + 1
  const facts = { code, statusCode, limit, received, expected, offset, line, column, index, path, advice: ADVICE[code] }
  if (statusCode < 500) request.log.warn(facts, error.message)
  else request.log.error({ ...facts, cause: (cause as Error | undefined)?.message }, error.message)
}
