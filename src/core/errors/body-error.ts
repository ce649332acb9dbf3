const STATUS = {
  BODY_TOO_LARGE: 400,
  BODY_TRUNCATED: 400,
  BODY_INVALID_TEXT: 400,
  BODY_INVALID_ENCODING: 400,
  BODY_INVALID_JSON: 400,
  BODY_INVALID_VALUE: 400,
  BODY_INVALID_FORM: 400,
  BODY_INVALID_CSV: 400,
  BODY_INVALID_CHECKSUM: 400,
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
  /** Where the first bad byte is, or where the frame or field that was cut off begins. It counts from 0. */
  offset?: number
  /** The failing line, from 1. */
  line?: number
  /** The place in that line, from 1. In CSV, the cell. */
  column?: number
  /** The failing item of an array or part of a form, from 0. */
  index?: number
  /** JSON Pointer to the value that fails its schema. */
  path?: string
  /** For a bad cell of CSV, the rule that it breaks, such as `type` or `minimum`. */
  keyword?: string
  /** Headers that belong on the error response. */
  headers?: Record<string, string>
}

/**
 * Every failure of a body or a reader. Tell them apart by `code`.
 * @example throw new BodyError('BODY_INVALID_SIGNATURE', 'The signature does not match the body.')
 */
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
  declare readonly keyword?: string
  declare readonly headers?: Record<string, string>
  /** In `onInvalid`, the text of the bad row, unless that was over its limit. It is not enumerable, so no log shows it. */
  declare readonly row?: string
  /** What a Standard Schema has said, which can quote the body. It is not enumerable either. */
  declare readonly issues?: readonly unknown[]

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

  /** `status` and `expose` are the fields of http-errors. NestJS and others use them to recognise an HTTP error. */
  get status(): number {
    return this.statusCode
  }

  set status(status: number) {
    this.statusCode = status
  }

  static {
    // It is safe to send any message to the client: none holds body bytes or a path.
    BodyError.prototype.expose = true
  }
}

/** Adds `row` or `issues`, which hold the sender's data. They are not enumerable, so loggers skip them. */
export function withHidden<Key extends 'row' | 'issues'>(error: BodyError, key: Key, value: BodyError[Key]): BodyError {
  return value === undefined ? error : Object.defineProperty(error, key, { value, configurable: true, writable: true })
}
