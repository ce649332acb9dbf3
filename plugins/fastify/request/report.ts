import type { FastifyRequest } from 'fastify'
import { BodyError, type BodyErrorCode } from '../../../src/core/errors/errors.js'
import { scopeOf } from '../routes/scope.js'
import { stateOf } from './state-of.js'

/**
 * Advice for the app's author, which goes to the log. The error's message is for the client, who can change none of
 * this.
 */
const ADVICE: Partial<Record<BodyErrorCode, string>> = {
  BODY_TOO_LARGE: 'To take more, raise config.body.limit, or the limit of the option or call that reads the body.',
  BODY_TIMEOUT: 'To wait longer, raise config.body.timeout or lower config.body.minRate.',
  BODY_NO_SPACE: 'Raise spool.disk or admission.memory, free spool.dir, or stream the route with parse: false.',
  BODY_INVALID_TEXT: 'If senders use another charset and do not name it, set config.body.charset.',
  BODY_INVALID_SIGNATURE:
    'Check the secret and the clock, that no proxy changes the body, and that the sender signs after any compression.',
}

function adviceToApp(request: FastifyRequest, { code, limit }: BodyError): string | undefined {
  const state = stateOf(request)
  const isLowered = state && limit === state.settings.limit && limit < state.route.limit
  return code === 'BODY_TOO_LARGE' && isLowered
    ? 'To take more, pass a larger size to request.limitBody.'
    : ADVICE[code]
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
  const advice = adviceToApp(request, error)
  const facts = { code, statusCode, limit, received, expected, offset, line, column, index, path, advice }
  if (statusCode < 500) request.log.warn(facts, error.message)
  else request.log.error({ ...facts, cause: (cause as Error | undefined)?.message }, error.message)
}
