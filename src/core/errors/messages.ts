import { BodyError, type BodyErrorCode, type BodyErrorDetails, withHidden } from './body-error.js'

// Each error remembers the parts of its message, so that code can reword it without parsing the text.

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
  /** The keys that lead to the value. They may be the sender's own text. */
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
  /** The advice to give instead when the bytes are one part of a form. */
  readonly adviceInPart?: string | undefined
  /** True if `fault` says why the body is bad, and not only where. */
  readonly namesCause?: boolean
  /** Set for bytes that are not a request's body: with 'response', the message says "The response" for "The body". */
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

/** The parts of an error's message. `undefined` for an error made with `new BodyError`, such as an app's own. */
export function messagePartsOf(error: unknown): MessageParts | undefined {
  return error instanceof BodyError ? partsByError.get(error) : undefined
}

/** A copy of an error, with some parts of its message or some of its fields changed. */
export function reworded(error: BodyError, changes: Partial<MessageParts>, details?: Details): BodyError {
  const { name: _name, code, headers: _headers, ...facts } = error
  const parts = { ...(partsByError.get(error) as MessageParts), ...changes }
  return withHidden(bodyError(code, parts, { ...facts, cause: error.cause, ...details }), 'issues', error.issues)
}

/**
 * A copy of an error that the client did not cause. It names `owner`, has `statusCode`, and gives no advice to a
 * sender.
 */
export function reassigned(error: BodyError, owner: string, statusCode: number): BodyError {
  if (partsByError.has(error)) return reworded(error, { owner, advice: undefined }, { statusCode })
  const { name: _name, code, headers: _headers, ...facts } = error
  return new BodyError(code, `In the ${owner}: ${error.message}`, { ...facts, statusCode, cause: error.cause })
}

/** The errors that can be about one part of a form. Any other, such as `BODY_TRUNCATED`, is about the whole body. */
const OF_THE_TEXT: readonly BodyErrorCode[] = [
  'BODY_INVALID_TEXT',
  'BODY_INVALID_JSON',
  'BODY_INVALID_VALUE',
  'BODY_TOO_DEEP',
  'BODY_UNSUPPORTED_CHARSET',
]

/** Rewords an error from reading one part or field: "The body is not valid JSON" becomes "The field /tags is not…". */
export function inPart(error: unknown, subject: Subject, details?: Details): unknown {
  const parts = messagePartsOf(error)
  if (parts === undefined || parts.subject !== undefined || parts.owner !== undefined) return error
  if (!OF_THE_TEXT.includes((error as BodyError).code)) return error
  return reworded(error as BodyError, { subject, advice: parts.adviceInPart ?? parts.advice }, details)
}

/** A copy of an error to emit on a stream. Plugins such as @fastify/compress overwrite the errors that they see. */
export function copyOf(error: Error): Error {
  const copy = Object.setPrototypeOf(new Error(error.message), Object.getPrototypeOf(error))
  const parts = partsByError.get(error)
  if (parts !== undefined) partsByError.set(copy, parts)
  return Object.assign(copy, error, { stack: error.stack })
}
