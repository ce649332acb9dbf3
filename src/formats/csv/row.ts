import { type BodyError, messagePartsOf } from '../../core/errors/errors.js'
import { ConversionError } from '../values/conversion-error.js'
import { setKey } from '../values/index-keys.js'
import type { Shape } from '../values/shape.js'
import { defaultOf, memberOf, valueOfBlank } from '../values/text-values.js'
import { badCell, type CellPlace, refusedCell, refusedRow } from './bad-cell.js'
import { type CellValues, takesDates } from './cell-values.js'
import { labelOf } from './faults.js'
import type { Amounts } from './numbers.js'
import { isRecordAlone } from './options.js'
import { isBlank } from './tokenizer.js'

/** A row as the file has it, or as `prepare` has returned it. */
export type Texts = string[] | Record<string, unknown>

/** A key of the rows, and the column that it comes from. */
interface Field extends CellPlace {
  readonly shape: Shape
  readonly amounts: Amounts
}

/** `prepare` may make a key of each cell. Past this many such keys, the others count as one column. */
const MOST_MADE_UP = 1024

type RowValue = Record<string, unknown>

/** Builds the value that the validator gets from the texts of a row. */
export class RowBuilder {
  private readonly shape: Shape
  private readonly values: CellValues
  /** The shape for a key that the schema does not describe, where such a key is kept. */
  private readonly others: Shape | undefined
  private readonly labels: ReadonlyMap<string, string>
  /** `undefined` for a key that rows do not have. */
  private readonly fields = new Map<string, Field | undefined>()
  private madeUp = 0
  private readonly otherAmounts: Amounts = { currency: undefined }
  /** The fields that have a column, in the schema's order. */
  private readonly columns: Field[]
  /** The required properties that have no column, and have a `default`. */
  private readonly defaulted: Field[]

  constructor(
    shape: Shape,
    places: ReadonlyMap<string, number>,
    labels: ReadonlyMap<string, string>,
    values: CellValues,
  ) {
    this.labels = labels
    this.shape = shape
    this.values = values
    this.others = isRecordAlone(shape) ? shape.others : undefined
    for (const key of [...shape.properties.keys(), ...places.keys()]) {
      this.fields.set(key, this.fieldFor(key, places.get(key)))
    }
    const fields = [...this.fields.values()].filter((field) => field !== undefined)
    this.columns = fields.filter(({ index }) => index !== undefined)
    this.defaulted = fields.filter(
      (field) => field.index === undefined && shape.required.has(field.key) && field.shape.default?.value !== undefined,
    )
  }

  /** Takes a row of the file's start as evidence of how it writes numbers and dates. */
  note(texts: Texts): void {
    const member = this.memberFor(texts)
    for (const field of this.fieldsIn(texts))
      this.values.note(textOf(field, texts), shapeIn(member, field), field.amounts)
  }

  /** It throws for a cell that cannot be what the schema wants. */
  build(texts: Texts, line: number): RowValue {
    const member = this.memberFor(texts)
    const isMember = member !== this.shape
    const row: RowValue = {}
    for (const field of this.fieldsIn(texts)) {
      const given = textOf(field, texts)
      // A file of cards and cash has a column for the card's number, which a row of cash leaves empty.
      if (isMember && given === '' && member.isClosed && !member.properties.has(field.key)) continue
      const shape = isMember ? shapeIn(member, field) : field.shape
      let value = this.values.valueOf(given, shape, field.amounts)
      if (value instanceof ConversionError) {
        if (!this.shape.isPreprocessed) throw badCell(line, field, value)
        value = given
      }
      if (value === undefined && given !== undefined && member.required.has(field.key)) value = valueOfBlank(shape)
      if (value !== undefined) setKey(row, field.key, value)
    }
    for (const { key, shape } of this.defaulted) if (!Object.hasOwn(row, key)) row[key] = defaultOf(shape)
    return row
  }

  /** The validator's error, in words about the cell that it has refused. */
  explain(error: BodyError, texts: Texts): BodyError {
    const rule = messagePartsOf(error)?.rule
    if (rule === undefined) return error
    const [key, ...deeper] = rule.keys
    const field = key === undefined ? undefined : this.fieldAt(key)
    if (field === undefined) return refusedRow(error, rule)
    const [given, shape] = [textOf(field, texts), shapeIn(this.memberFor(texts), field)]
    const isEmpty = given === undefined || (typeof given === 'string' && isBlank(given))
    const isDate = typeof given === 'string' && takesDates(shape)
    return refusedCell(error, rule, field, {
      shape,
      isEmpty,
      value: deeper.length > 0 ? undefined : this.values.valueOf(given, shape, field.amounts),
      conversionError: isDate ? this.values.dates.faultOf(given, shape) : undefined,
    })
  }

  /** In a tagged union, the member that the row's tag picks. */
  private memberFor(texts: Texts): Shape {
    if (this.shape.tag === undefined) return this.shape
    return memberOf(this.shape, (name, shape) => {
      const field = this.fields.get(name) as Field
      return this.values.valueOf(textOf(field, texts), shape, field.amounts)
    })
  }

  private fieldsIn(texts: Texts): Field[] {
    if (Array.isArray(texts)) return this.columns
    const fields: Field[] = []
    for (const key of Object.keys(texts)) {
      const field = this.fieldAt(key)
      if (field !== undefined) fields.push(field)
    }
    return fields
  }

  /** `prepare` may return a key that is neither a property nor a title. */
  private fieldAt(key: string): Field | undefined {
    const known = this.fields.get(key)
    if (known !== undefined || this.fields.has(key)) return known
    const field = this.fieldFor(key, undefined)
    if (field === undefined) return undefined
    if (this.madeUp === MOST_MADE_UP) return { ...field, amounts: this.otherAmounts }
    this.madeUp++
    this.fields.set(key, field)
    return field
  }

  private fieldFor(key: string, index: number | undefined): Field | undefined {
    const shape = this.shape.at(key) ?? this.others
    if (shape === undefined || key === '__proto__') return undefined
    const label = this.shape.properties.has(key) ? (this.labels.get(key) ?? labelOf(this.shape, key)) : undefined
    return { key, index, label, shape, amounts: { currency: undefined } }
  }
}

function textOf({ key, index }: Field, texts: Texts): unknown {
  if (Array.isArray(texts)) return index === undefined ? undefined : (texts[index] ?? '')
  return Object.hasOwn(texts, key) ? texts[key] : undefined
}

function shapeIn(member: Shape, { key, shape }: Field): Shape {
  return member.properties.get(key) ?? shape
}
