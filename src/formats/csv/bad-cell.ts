import { type BodyError, bodyError, reworded, type SchemaRule, type Subject } from '../../core/errors/errors.js'
import { stepTo } from '../json/pointer.js'
import { stated } from '../schema/choices.js'
import type { ConversionError } from '../values/conversion-error.js'
import type { Shape } from '../values/shape.js'
import { brokenRule } from '../values/surely-takes.js'
import { letterOf } from './faults.js'

// The message for one cell, such as "Line 3, column C (Price) must be 0 or more." It never quotes the cell.

export interface CellPlace {
  readonly key: string
  /** `undefined` for a value that comes from no column. */
  readonly index: number | undefined
  /** The schema's title for it. It is `undefined` where the key is the sender's own title. */
  readonly label: string | undefined
}

/** What is known about a cell that the validator has refused. */
interface Refused {
  readonly shape: Shape
  readonly isEmpty: boolean
  /** What the validator got, or `undefined` if the fault is in a part of that. */
  readonly value: unknown
  readonly conversionError: ConversionError | undefined
}

/** A longer enum is not listed. */
const MOST_ENUM_VALUES = 12

const characters = (count: unknown): string => `${count} character${count === 1 ? '' : 's'}`

const RULES: Record<string, (limit: unknown) => string> = {
  minimum: (limit) => `must be ${limit} or more`,
  maximum: (limit) => `must be ${limit} or less`,
  exclusiveMinimum: (limit) => `must be more than ${limit}`,
  exclusiveMaximum: (limit) => `must be less than ${limit}`,
  minLength: (limit) => `must have at least ${characters(limit)}`,
  maxLength: (limit) => `must have at most ${characters(limit)}`,
}

const FORMATS: Record<string, string> = {
  email: 'an email address',
  uri: 'a web address, such as https://example.com',
  url: 'a web address, such as https://example.com',
  time: 'a time with its zone, such as 18:30:00+01:00',
  'iso-time': 'a time, such as 18:30',
}

function subjectOf(line: number, { index, label }: CellPlace): Subject {
  if (index === undefined) return { line, cell: label === undefined ? 'a value' : `the value for ${label}` }
  return { line, cell: `column ${letterOf(index)}${label === undefined ? '' : ` (${label})`}` }
}

function columnOf({ index }: CellPlace): { column?: number } {
  return index === undefined ? {} : { column: index + 1 }
}

export function badCell(line: number, place: CellPlace, { fault, advice, keyword }: ConversionError): BodyError {
  const messageParts = { subject: subjectOf(line, place), fault, advice: advice.replace(/^Send /, 'Write ') }
  const path = place.label === undefined ? '/*' : stepTo(place.key)
  return bodyError('BODY_INVALID_VALUE', messageParts, { path, ...columnOf(place), keyword })
}

export function refusedCell(error: BodyError, rule: SchemaRule, place: CellPlace, cell: Refused): BodyError {
  const { fault, advice } = cell.isEmpty
    ? { fault: 'is empty', advice: 'Fill it in' }
    : (cell.conversionError ?? { fault: describeFault(rule, cell), advice: undefined })
  const subject = subjectOf(error.line as number, place)
  return reworded(error, { subject, fault, advice }, { ...columnOf(place), keyword: rule.keyword })
}

/** For a rule that is about several cells, or none. */
export function refusedRow(error: BodyError, { keyword, reason }: SchemaRule): BodyError {
  return reworded(error, reason === undefined ? { fault: 'breaks a rule for the row as a whole' } : {}, { keyword })
}

/** A Standard Schema's own message may quote the cell, so the words come from the schema's keywords. */
function describeFault(rule: SchemaRule, { shape, value }: Refused): string {
  const isWhole = value !== undefined && (typeof value !== 'object' || value === null)
  if (!isWhole) return `has a part that ${rule.reason ?? 'is not valid'}`
  const fault = enumFault(shape, value) ?? limitFault(rule, shape, value)
  if (fault !== undefined) return fault
  return /format|pattern|regex|email|url/.test(rule.keyword) ? formatFault(shape) : (rule.reason ?? 'is not valid')
}

function enumFault({ literals, openTypes }: Shape, value: unknown): string | undefined {
  const members = [...literals].filter((literal) => literal !== null && literal !== '')
  const takesOthers = [...openTypes].some((type) => type !== 'null')
  if (members.length === 0 || takesOthers || literals.has(value)) return undefined
  if (members.length > MOST_ENUM_VALUES) return `is none of the ${members.length} values that the column takes`
  const list = members.map((member) => JSON.stringify(member)).join(', ')
  return members.length > 1 ? `must be one of ${list}` : `must be ${list}`
}

/** For a number or a length that is out of range. */
function limitFault({ keyword }: SchemaRule, shape: Shape, value: unknown): string | undefined {
  if (shape.kind === 'integer' && typeof value === 'number' && !Number.isInteger(value)) return 'must be a whole number'
  const broken = brokenRule(shape, value, Object.keys(RULES))
  if (broken !== undefined) return RULES[broken[0]]?.(broken[1])
  const [step] = stated(shape.choices.flat(), 'multipleOf')
  return /multiple/.test(keyword) && step !== undefined ? `must be a multiple of ${step}` : undefined
}

function formatFault(shape: Shape): string {
  const { format } = shape
  if (format !== undefined && Object.hasOwn(FORMATS, format)) return `must be ${FORMATS[format]}`
  const [example] = stated<unknown[]>(shape.choices.flat(), 'examples').flat()
  const wanted = example === undefined ? '' : `, such as ${JSON.stringify(example)}`
  return `is not written as ${format === undefined ? 'the column needs it' : `a valid ${format}`}${wanted}`
}
