const STATUS = {
  BODY_TOO_LARGE: 400,
  BODY_TRUNCATED: 400,
  BODY_INVALID_TEXT: 400,
  BODY_INVALID_ENCODING: 400,
  BODY_INVALID_JSON: 400,
  BODY_INVALID_VALUE: 400,
  BODY_INVALID_FORM: 400,
  BODY_TOO_DEEP: 400,
  BODY_INVALID_SIGNATURE: 401,
  BODY_TIMEOUT: 408,
  BODY_UNSUPPORTED_CHARSET: 415,
  BODY_UNSUPPORTED_ENCODING: 415,
  BODY_UNSUPPORTED_TYPE: 415,
  BODY_CONSUMED: 500,
  BODY_RELEASED: 500,
  BODY_LENGTH_MISMATCH: 500,
  BODY_NO_SPACE: 503,
} as const

export type BodyErrorCode = keyof typeof STATUS

/** The facts behind an error. None of them ever holds body bytes. */
export interface BodyErrorDetails {
  /** The most bytes allowed. */
  limit?: number
  /** The bytes counted, or the declared length when that alone was over the limit. */
  received?: number
  /** The bytes that were promised or asked for. */
  expected?: number
  /** Where the first bad byte is, from 0. */
  offset?: number
  /** The failing line, from 1. */
  line?: number
  /** The place in that line, from 1. */
  column?: number
  /** The failing item of an array or part of a form, from 0. */
  index?: number
  /** JSON Pointer to the value that fails its schema. */
  path?: string
  /** Headers that belong on the error response. */
  headers?: Record<string, string>
}

/** Every failure of a body or a reader. Tell them apart by `code`. */
export class BodyError extends Error implements BodyErrorDetails {
  override readonly name: string = 'BodyError'
  readonly code: BodyErrorCode
  statusCode: number
  declare expose: boolean
  declare readonly limit?: number
  declare readonly received?: number
  declare readonly expected?: number
  declare readonly offset?: number
  declare readonly line?: number
  declare readonly column?: number
  declare readonly index?: number
  declare readonly path?: string
  declare readonly headers?: Record<string, string>

  constructor(
    code: BodyErrorCode,
    message: string,
    { cause, ...details }: BodyErrorDetails & { statusCode?: number; cause?: unknown } = {},
  ) {
    super(message, cause === undefined ? undefined : { cause })
    this.code = code
    this.statusCode = STATUS[code]
    Object.assign(this, details)
  }

  /** With `expose`, the shape of http-errors, by which frameworks such as NestJS know an error that has a status. */
  get status(): number {
    return this.statusCode
  }

  set status(status: number) {
    this.statusCode = status
  }

  static {
    // No message holds body bytes or a path.
    BodyError.prototype.expose = true
  }
}

export function tooLarge(limit: number, received: number, subject = 'The body'): BodyError {
  return new BodyError('BODY_TOO_LARGE', `${subject} is larger than the limit of ${limit} bytes. Send less.`, {
    limit,
    received,
  })
}

export function truncated(received: number, expected?: number, cause?: unknown): BodyError {
  const share = expected === undefined ? `${received}` : `${received} of ${expected}`
  return new BodyError('BODY_TRUNCATED', `The body was cut off after ${share} bytes. Send it again, whole.`, {
    received,
    ...(expected !== undefined && { expected }),
    cause,
  })
}

export function lengthMismatch(subject: string, received: number, expected: number): BodyError {
  return new BodyError(
    'BODY_LENGTH_MISMATCH',
    `${subject} gave ${received} bytes but stated a size of ${expected}. Correct the size, or leave it unstated.`,
    { received, expected },
  )
}

/** Fastify sends anything but an `Error` as a successful response, and a stream takes `undefined` for no error. */
export function asError(thrown: unknown): Error {
  if (thrown instanceof Error) return thrown
  // Under Jest, Node's own errors come from another realm.
  if (Object.prototype.toString.call(thrown) === '[object Error]') {
    return Object.assign(new Error((thrown as Error).message, { cause: thrown }), thrown)
  }
  return new Error('A source failed, and what it threw is no Error. That is in the cause.', { cause: thrown })
}

/** As in Fastify, a request stream that fails is a bad request unless its error says otherwise. */
export function blameClient(thrown: unknown): Error {
  const error: Error & { statusCode?: unknown } = asError(thrown)
  if (!(typeof error.statusCode === 'number' && error.statusCode >= 400)) error.statusCode = 400
  return error
}

/** The same fault where no client has a part in it. `noun` says what had it, and the advice to a sender is left out. */
export function reassigned(error: BodyError, noun: string, statusCode: number): BodyError {
  const { name: _name, code, headers: _headers, ...facts } = error
  const [statement] = error.message.split(/(?<=\.) (?=[A-Z])/, 1) as [string]
  const renamed = statement.replace(/^The (decompressed )?body/, `The $1${noun}`)
  const message = renamed === statement ? `In the ${noun}: ${statement}` : renamed
  return new BodyError(code, message, { ...facts, statusCode, cause: error.cause })
}

/** The line or the item of a body that an error is about. */
export type Part = { line: number } | { index: number }

export function subjectOf(part: Part | undefined): string {
  if (part === undefined) return 'The body'
  return 'line' in part ? `Line ${part.line}` : `The item at index ${part.index}`
}

/** Header text, made safe to show in a message. */
export function quoted(text: string): string {
  return JSON.stringify(text.slice(0, 40))
}
