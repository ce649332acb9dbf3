import { BodyError, type BodyErrorCode, type BodyErrorDetails, withHidden } from './body-error.js'

// An error keeps the fields that its message was made of, so that no code has to read or cut a message.

/** The line or the item of a body that an error is about. */
export type Row = { line: number } | { index: number }

/** The body once its Content-Encoding is undone. */
export const DECOMPRESSED = { isDecompressed: true } as const

/**
 * What an error is about: a row, a cell of it, the part of a form at an index, the field at a JSON Pointer, or something
 * else by its name, such as 'A key'. `undefined` is the body itself.
 */
export type Subject =
  Row | { line: number; cell: string } | { part: number } | { field: string } | typeof DECOMPRESSED | string | undefined

/** The rule of a schema that a value breaks. */
export interface SchemaRule {
  /** They lead to the value, and may be the sender's own text. */
  readonly keys: readonly string[]
  /** The validator's word for it, such as `minimum`. */
  readonly keyword: string
  /** The validator's sentence, unless that may quote the value. */
  readonly reason: string | undefined
}

/** What a message is made of: "Line 7" + "is longer than the limit" + "Send shorter lines". None has a last full stop. */
export interface MessageParts {
  readonly subject?: Subject
  readonly fault: string
  /** What the sender can do. */
  readonly advice?: string | undefined
  /** The same where the bytes are one part of a form, if that differs. */
  readonly adviceInPart?: string | undefined
  /** Whether `fault` tells why, and not only where. */
  readonly namesCause?: boolean
  /** Whose bytes they are if they are no request's, such as 'response'. */
  readonly owner?: string
  readonly rule?: SchemaRule
}

type Details = BodyErrorDetails & { statusCode?: number; cause?: unknown }

const partsByError = new WeakMap<object, MessageParts>()

/** The one place where a message is put together. The subject also gives the error its `line`, `index` or `path`. */
export function bodyError(code: BodyErrorCode, parts: MessageParts, details?: Details): BodyError {
  const { subject, fault, advice } = parts
  const message = `${nameOf(parts)} ${fault}.${advice === undefined ? '' : ` ${advice}.`}`
  const error = new BodyError(code, message, { ...placeOf(subject), ...details })
  partsByError.set(error, parts)
  return error
}

function nameOf({ subject, owner }: MessageParts): string {
  if (subject === undefined) return `The ${owner ?? 'body'}`
  const lead = owner === undefined ? '' : `In the ${owner}: `
  if (typeof subject === 'string') return lead + subject
  if ('line' in subject) return `${lead}Line ${subject.line}${'cell' in subject ? `, ${subject.cell}` : ''}`
  if ('index' in subject) return `${lead}The item at index ${subject.index}`
  if ('part' in subject) return `${lead}The part at index ${subject.part}`
  if ('field' in subject) return `${lead}The field ${subject.field}`
  return `The decompressed ${owner ?? 'body'}`
}

function placeOf(subject: Subject): BodyErrorDetails | undefined {
  if (typeof subject !== 'object' || 'isDecompressed' in subject) return undefined
  if ('part' in subject) return { index: subject.part }
  if ('line' in subject) return { line: subject.line }
  return 'field' in subject ? { path: subject.field } : subject
}

/** `undefined` for an error that was made from a finished message, as an app's own is. */
export function messagePartsOf(error: unknown): MessageParts | undefined {
  return error instanceof BodyError ? partsByError.get(error) : undefined
}

/** The same fault in other words, or with other facts. */
export function reworded(error: BodyError, changes: Partial<MessageParts>, details?: Details): BodyError {
  const { name: _name, code, headers: _headers, ...facts } = error
  const parts = { ...(partsByError.get(error) as MessageParts), ...changes }
  return withHidden(bodyError(code, parts, { ...facts, cause: error.cause, ...details }), 'issues', error.issues)
}

/** The same fault where no client has a part in it. `owner` says what had it, and the advice to a sender is left out. */
export function reassigned(error: BodyError, owner: string, statusCode: number): BodyError {
  if (partsByError.has(error)) return reworded(error, { owner, advice: undefined }, { statusCode })
  const { name: _name, code, headers: _headers, ...facts } = error
  return new BodyError(code, `In the ${owner}: ${error.message}`, { ...facts, statusCode, cause: error.cause })
}

/** The faults of a text or a value. Any other, such as a cut, is the whole body's even when it shows in one part. */
const OF_THE_TEXT: readonly BodyErrorCode[] = [
  'BODY_INVALID_TEXT',
  'BODY_INVALID_JSON',
  'BODY_INVALID_VALUE',
  'BODY_TOO_DEEP',
  'BODY_UNSUPPORTED_CHARSET',
]

/** An error from reading a part or a field as if it were a body, made to name that part or field. */
export function inPart(error: unknown, subject: Subject, details?: Details): unknown {
  const parts = messagePartsOf(error)
  if (parts === undefined || parts.subject !== undefined || parts.owner !== undefined) return error
  if (!OF_THE_TEXT.includes((error as BodyError).code)) return error
  return reworded(error as BodyError, { subject, advice: parts.adviceInPart ?? parts.advice }, details)
}

/** Streams get a copy of a failure, because plugins write over the errors that pass through them. */
export function copyOf(error: Error): Error {
  const copy = Object.setPrototypeOf(new Error(error.message), Object.getPrototypeOf(error))
  const parts = partsByError.get(error)
  if (parts !== undefined) partsByError.set(copy, parts)
  return Object.assign(copy, error, { stack: error.stack })
}
