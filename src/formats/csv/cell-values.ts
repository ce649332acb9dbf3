import { type BodyError, messagePartsOf } from '../../core/errors/errors.js'
import type { JsonSettings } from '../../core/format-settings.js'
import { ConversionError } from '../values/conversion-error.js'
import { mayTakeText } from '../values/may-take-text.js'
import type { Shape } from '../values/shape.js'
import { keepsText, NO_NUMBER, valueOfBlank, valueOfText } from '../values/text-values.js'
import { Dates } from './dates.js'
import { type Amounts, Numbers } from './numbers.js'
import type { Dialect } from './options.js'
import { isBlank } from './tokenizer.js'
import { memberLike, plainBoolean } from './words.js'

const NO_JSON = new ConversionError('is no valid JSON', 'Write an object or an array as JSON')

/** Turns the cells of one file into values. Each first becomes the plain text that a form would have. */
export class CellValues {
  readonly numbers: Numbers
  readonly dates: Dates
  private readonly json: JsonSettings

  constructor(dialect: Dialect, json: JsonSettings) {
    this.numbers = new Numbers(dialect.decimal)
    this.dates = new Dates(dialect)
    this.json = json
  }

  /** Takes a cell of the file's start as evidence of how it writes numbers and dates. */
  note(given: unknown, shape: Shape, column: Amounts): void {
    if (Array.isArray(given) && shape.items !== undefined) {
      for (const [index, item] of given.entries()) this.note(item, shape.tuple[index] ?? shape.items, column)
    } else if (typeof given === 'string') {
      if (takesNumbers(shape) && !keepsText(shape, given)) this.numbers.note(given, column)
      if (takesDates(shape) || shape.formatted.some(takesDates)) this.dates.note(given)
    }
  }

  /** A value, a `ConversionError`, or `undefined` for a blank. `prepare` may have given a list, or a value that is no text. */
  valueOf(given: unknown, shape: Shape, column: Amounts): unknown {
    if (typeof given !== 'string') return Array.isArray(given) ? this.listOf(given, shape, column) : given
    if (given === '' && shape.takesNull) return null
    const { kind } = shape
    if (kind === 'string' && shape.format === undefined && shape.literals.size === 0 && given !== '') return given
    const short = kind === 'number' || kind === 'integer' ? this.numbers.short(given) : undefined
    if (short !== undefined) return short
    if (kind === 'boolean' && (given === 'true' || given === 'false')) return given === 'true'
    const text = this.plainText(given, shape, column)
    const value = text instanceof ConversionError ? text : this.converted(text, shape)
    return value instanceof ConversionError && shape.isPreprocessed ? given : value
  }

  /** A blank item is left out, unless that would move the items of a tuple, or the list takes `null`. */
  private listOf(given: unknown[], { tuple, items }: Shape, column: Amounts): unknown {
    if (items === undefined) return given
    const list: unknown[] = []
    for (const [index, item] of given.entries()) {
      const place = tuple[index]
      const value = this.valueOf(item, place ?? items, column)
      if (value instanceof ConversionError) return value
      if (value !== undefined || typeof item !== 'string') list.push(value)
      else if (place !== undefined) list.push(valueOfBlank(place))
    }
    return list
  }

  private converted(text: string, shape: Shape): unknown {
    try {
      return valueOfText(text, shape, this.json) ?? (shape.takesNull ? null : undefined)
    } catch (error) {
      const { fault, advice = '' } = messagePartsOf(error) ?? NO_JSON
      return (error as BodyError).code === 'BODY_INVALID_JSON' ? NO_JSON : new ConversionError(fault, advice)
    }
  }

  private plainText(cell: string, shape: Shape, column: Amounts): string | ConversionError {
    const { kind, format, literals, types } = shape
    if (literals.has(cell)) return cell
    if (kind === 'string' && format === 'date') return isBlank(cell) ? '' : this.dates.date(cell)
    if (shape.coercedTo === 'date') return this.dates.forCoercion(cell)
    // The app's own function gets a string as it was sent.
    if (kind === 'string' && shape.isPreprocessed) return cell
    if (takesDates(shape)) return isBlank(cell) ? '' : this.dates.dateTime(cell, shape)
    if (shape.isPreprocessed ? keepsText(shape) : mayTakeText(shape, cell)) return cell
    if (kind === 'string' && shape.openTypes.has('string')) return this.dateInUnion(cell, shape, column) ?? cell
    if (isBlank(cell)) return ''

    const member = literals.size > 0 ? memberLike(cell, shape) : undefined
    if (member !== undefined) return member
    const number = takesNumbers(shape) ? this.numbers.plain(cell, !types.has('number'), column) : undefined
    if (number !== undefined) return number
    if (kind === 'number' || kind === 'integer') return NO_NUMBER
    return this.dateInUnion(cell, shape, column) ?? (types.has('boolean') ? plainBoolean(cell) : cell)
  }

  /** The cell as the first member that takes it would have it: `14.03.2026` is `2026-03-14` under `date | ''`. */
  private dateInUnion(cell: string, { formatted }: Shape, column: Amounts): string | undefined {
    for (const member of formatted.filter(takesDates)) {
      const text = this.plainText(cell, member, column)
      if (typeof text === 'string' && mayTakeText(member, text)) return text
    }
    return undefined
  }
}

function takesNumbers({ types }: Shape): boolean {
  return types.has('number') || types.has('integer')
}

export function takesDates({ kind, format, coercedTo }: Shape): boolean {
  if (coercedTo === 'date') return true
  return kind === 'string' && (format === 'date' || format === 'date-time' || format === 'iso-date-time')
}
