import type { JsonSettings } from '../../core/format-settings.js'
import { parseJson } from '../json/parse.js'
import { DEEPEST, isDeeperThan, tooDeep } from '../schema/check.js'
import { regExpOf, stated } from '../schema/choices.js'
import { ConversionError } from './conversion-error.js'
import { mayTakeText } from './may-take-text.js'
import type { Shape } from './shape.js'

export const NO_NUMBER: ConversionError = new ConversionError('is no decimal number', 'Send one such as 12 or 0.5', {
  hint: 'Enter a number, such as 12 or 0.5',
})
const NO_INTEGER = new ConversionError('is no whole number', 'Send one such as 12', {
  hint: 'Enter a whole number, such as 12',
})
const TOO_BIG = new ConversionError(
  `is beyond ±${Number.MAX_SAFE_INTEGER}, and would be rounded`,
  'Send a smaller number, or have the schema take a string',
  { hint: 'Enter a number of at most 15 digits', keyword: 'maximum' },
)
const NO_BOOLEAN = new ConversionError('is no boolean', 'Send true or false', { hint: 'Choose yes or no' })
export const NO_FILE: ConversionError = new ConversionError(
  'must be a file, and is text',
  'Attach a file, with a filename. An HTML form needs enctype="multipart/form-data" for that',
  { keyword: 'format' },
)

export const DECIMAL: RegExp = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i
const WHOLE_NUMBER = /^[+-]?\d+(?:\.0*)?$/

const BOOLEANS = new Map([
  ...['true', 'on', 'yes', '1'].map((word) => [word, true] as const),
  ...['false', 'off', 'no', '0'].map((word) => [word, false] as const),
])

/**
 * What a text stands for. Under a number, `'8'` gives 8, `''` gives `undefined` for a blank, and `'x'` gives a `ConversionError`.
 * Text for an object or an array is JSON, and a fault in that throws as it does for a body.
 */
export function valueOfText(text: string, shape: Shape, json: JsonSettings): unknown {
  const { kind } = shape
  if (keepsText(shape)) {
    if (text === '' || (shape.coercedTo !== undefined && text.trim() === '')) return shape.takesEmpty ? '' : undefined
    if (shape.format !== undefined && kind === 'string') return withSeconds(text, shape)
    return shape.choices.length === 1 && kind === 'string' ? text : inUnionWithText(text, shape, json)
  }
  if (kind === 'any' && shape.literals.has(text)) return text
  const trimmed = text.trim()
  if (trimmed === '') return shape.takesEmpty ? '' : undefined
  if (kind === 'any') return memberOfUnion(text, shape, json)
  if (kind === 'number' || kind === 'integer') return numberOf(trimmed, kind)
  if (kind === 'boolean') return BOOLEANS.get(trimmed.toLowerCase()) ?? NO_BOOLEAN
  return kind === 'file' ? NO_FILE : parsed(text, json)
}

/**
 * Whether a text stays text. `number | string` keeps `'007'` as it is, and `number | uuid` does not. Without `text`, it
 * says whether some text does.
 */
export function keepsText(shape: Shape, text?: string): boolean {
  const { kind, openTypes } = shape
  if (kind !== 'any' || !(openTypes.has('string') || openTypes.has('any'))) return kind === 'string'
  return text === undefined || shape.isPreprocessed || mayTakeText(shape, text)
}

/** A text that a string of the union takes stays text. Any other is converted for the member that can take it. */
function inUnionWithText(text: string, shape: Shape, json: JsonSettings): unknown {
  if (shape.isPreprocessed) return withSeconds(text, shape)
  if (shape.literals.has(text) || mayTakeText(shape, text)) return text
  for (const member of shape.formatted) {
    const full = withSeconds(text, member)
    if (full !== text) return full
  }
  if (shape.kind === 'string') return text
  if (text.trim() === '') return undefined
  const value = memberOfUnion(text, shape, json)
  // The validator has the better words for a bad UUID. But Ajv would take `0x10` for a number.
  return value instanceof ConversionError && Number.isNaN(Number(text)) ? text : value
}

/** Tries a number, then a boolean, then an object. Text that fits no literal is left for the validator to refuse. */
function memberOfUnion(text: string, { literals, openTypes, file }: Shape, json: JsonSettings): unknown {
  const trimmed = text.trim()
  const takesNumbers = openTypes.has('number') || openTypes.has('integer')
  const number = numberOf(trimmed, openTypes.has('number') ? 'number' : 'integer')
  if (literals.has(number) || (takesNumbers && number !== NO_NUMBER)) return number
  const boolean = BOOLEANS.get(trimmed.toLowerCase())
  if (boolean !== undefined && (openTypes.has('boolean') || literals.has(boolean))) return boolean
  if (openTypes.has('object') && trimmed.startsWith('{')) return parsed(text, json)
  if (file !== undefined) return NO_FILE
  return takesNumbers ? NO_NUMBER : openTypes.has('boolean') ? NO_BOOLEAN : text
}

function numberOf(text: string, kind: 'number' | 'integer'): number | ConversionError {
  const number = Number(text)
  if (!DECIMAL.test(text) || !Number.isFinite(number)) return NO_NUMBER
  if (Math.abs(number) > Number.MAX_SAFE_INTEGER)
    return kind === 'integer' || WHOLE_NUMBER.test(text) ? TOO_BIG : number
  // The validator refuses 1.5. It would take 1.00000000000000001, which has been rounded by then.
  const hasLostFraction =
    kind === 'integer' && text.length > 16 && Number.isInteger(number) && /\.0*[1-9]\d*$/.test(text)
  return hasLostFraction ? NO_INTEGER : number
}

function parsed(text: string, json: JsonSettings): unknown {
  const value = parseJson(text, json)
  if (isDeeperThan(DEEPEST, value)) throw tooDeep(undefined)
  return value
}

/** The hour and minute of each format, where no seconds follow. `time` and `date-time` need a zone as well. */
const WITHOUT_SECONDS = new Map([
  ['iso-time', /^\d\d:\d\d(?=$|[z+-])/i],
  ['time', /^\d\d:\d\d(?=[z+-])/i],
  ['iso-date-time', /^\d{4}-\d\d-\d\d[t ]\d\d:\d\d(?=$|[z+-])/i],
  ['date-time', /^\d{4}-\d\d-\d\d[t ]\d\d:\d\d(?=[z+-])/i],
])

/** Browsers send `10:30`, and the format wants `10:30:00`. A schema whose own pattern takes the text keeps it. */
function withSeconds(text: string, shape: Shape): string {
  const start = WITHOUT_SECONDS.get(shape.format as string)?.exec(text)?.[0]
  return start === undefined || matchesPatterns(text, shape) ? text : `${start}:00${text.slice(start.length)}`
}

const patterns = new WeakMap<Shape, RegExp[]>()

/** `undefined` for a shape with no `pattern`. */
export function matchesPatterns(text: string, shape: Shape): boolean | undefined {
  const own = patterns.get(shape) ?? stated<string | RegExp>(shape.choices.flat(), 'pattern').map(regExpOf)
  patterns.set(shape, own)
  return own.length === 0 ? undefined : own.every((pattern) => pattern.test(text))
}

/** What a blank becomes where it cannot be absent: the `default`, else `null`, else an empty list. */
export function valueOfBlank(shape: Shape): unknown {
  // The value might suit one member of a union, and be coerced by Ajv for another.
  if (shape.isMerged) return undefined
  if (shape.default !== undefined) return defaultOf(shape)
  if (shape.takesNull) return null
  return shape.items === undefined ? undefined : []
}

/** A copy, so that no two requests or rows share one. TypeBox lets a default be a function. */
export function defaultOf(shape: Shape): unknown {
  const value = shape.default?.value
  return typeof value === 'function' ? value() : typeof value === 'object' ? structuredClone(value) : value
}

/** The member of a tagged union that the tag's value picks, or the union itself. A member may have a tag of its own. */
export function memberOf(union: Shape, tagValue: (name: string, shape: Shape) => unknown): Shape {
  const { tag } = union
  const member = tag?.members.get(tagValue(tag.name, union.properties.get(tag.name) as Shape))
  return member === undefined ? union : memberOf(member, tagValue)
}
