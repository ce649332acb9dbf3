import { BodyError } from './body-error.js'
import { bodyError, type Subject } from './messages.js'

// Errors that several files raise. Other files import `BodyError` and the message helpers through this one.

export * from './body-error.js'
export * from './messages.js'

export function tooLarge(limit: number, received: number, subject?: Subject, advice = 'Send less'): BodyError {
  const fault = `is larger than the limit of ${limit} bytes`
  return bodyError('BODY_TOO_LARGE', { subject, fault, advice }, { limit, received })
}

export function truncated(received: number, expected?: number, more?: { cause?: unknown; offset?: number }): BodyError {
  const share = expected === undefined ? `${received}` : `${received} of ${expected}`
  const parts = { fault: `was cut off after ${share} bytes`, advice: 'Send it again, whole' }
  return bodyError('BODY_TRUNCATED', parts, { received, ...(expected !== undefined && { expected }), ...more })
}

export function noSpace(reason: string, cause?: unknown): BodyError {
  const message = `There is no room to store the body: ${reason}. Try again later.`
  return new BodyError('BODY_NO_SPACE', message, { headers: { 'retry-after': '5' }, cause })
}

/**
 * Turns a full disk or a lack of file descriptors into a 503. The client sees the message, so the path stays in the
 * cause.
 */
export function explainShortage(error: unknown): BodyError | undefined {
  const code = (error as NodeJS.ErrnoException | undefined)?.code
  if (code === 'ENOSPC' || code === 'EDQUOT' || code === 'EFBIG') return noSpace(`the disk is full (${code})`, error)
  if (code === 'EMFILE' || code === 'ENFILE') return noSpace(`no file descriptor is free (${code})`, error)
  return undefined
}

export function lengthMismatch(subject: string, received: number, expected: number): BodyError {
  return new BodyError(
    'BODY_LENGTH_MISMATCH',
    `${subject} gave ${received} bytes but stated a size of ${expected}. Correct the size, or leave it unstated.`,
    { received, expected },
  )
}

/**
 * Makes an `Error` of anything thrown. Fastify sends other values with 200, and `stream.destroy(undefined)` is no
 * failure.
 */
export function asError(thrown: unknown): Error {
  if (thrown instanceof Error) return thrown
  // Under Jest, Node's own errors come from another realm.
  if (Object.prototype.toString.call(thrown) === '[object Error]') {
    return Object.assign(new Error((thrown as Error).message, { cause: thrown }), thrown)
  }
  return new Error('A source failed, and what it threw is no Error. That is in the cause.', { cause: thrown })
}

/** Gives an error the status 400 unless it has one, as Fastify does for a request stream that fails. */
export function blameClient(thrown: unknown): Error {
  const error: Error & { statusCode?: unknown } = asError(thrown)
  if (!(typeof error.statusCode === 'number' && error.statusCode >= 400)) error.statusCode = 400
  return error
}

/** Header text, made safe to show in a message. */
export function quoted(text: string): string {
  return JSON.stringify(text.slice(0, 40))
}

/** For an object that another installed copy of this package has made, whose private state this copy cannot use. */
export function twoCopies(): Error {
  return new Error(
    'Two copies of fastify-body-reader are installed, and this request is served by the other one. ' +
      'Keep one copy: `npm ls fastify-body-reader` shows them, and `npm dedupe` may join them.',
  )
}
