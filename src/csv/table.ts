import { type BodyError, bodyError, wordingOf } from '../errors/errors.js'
import type { JsonRules } from '../json/parse.js'
import { stepTo } from '../json/pointer.js'
import {
  type Convention,
  dateConvention,
  dateReadings,
  NO_DATE,
  numberConvention,
  numberReadings,
  plainBoolean,
  shortNumber,
} from '../values/csv-cells.js'
import { Misfit } from '../values/misfit.js'
import type { Shape } from '../values/shape.js'
import { NO_NUMBER, valueOfText } from '../values/text-values.js'
import { findHeader, type Header, headerFor, invalidCsv, looseTitle, type Sample, soundRows } from './header.js'
import { type CsvTokenizer, isBlank } from './tokenizer.js'

/** Each settles a point that the start of the file would decide. */
export interface Dialect {
  /** The character between cells. */
  delimiter?: string | undefined
  /** For a file with no header, the property that each column fills. */
  columns?: readonly string[] | undefined
  /** The decimal mark. */
  decimal?: '.' | ',' | undefined
  /** The order of day and month in a date such as `01/02/2026`. */
  dates?: 'dmy' | 'mdy' | undefined
}

interface Column {
  readonly index: number
  readonly name: string
  readonly shape: Shape
}

const NO_JSON = new Misfit('is no valid JSON', 'Write an object or an array as JSON')

/** What the start of a file has shown, and how that turns a row's cells into a value. */
export class Table {
  readonly header: Header
  /** How many cells a row may have. */
  readonly widths: number[]
  private readonly columns: Column[]
  /** Under `additionalProperties: false`, the columns with no title, which must stay empty. */
  private readonly untitled: number[]
  private readonly looseTitles: string[]
  /** What the first cell of a repeated header may begin with, which spares all other rows a closer look. */
  private readonly initials: string
  private readonly numbers: Convention
  private readonly dates: Convention
  private readonly isMonthFirst: boolean
  private readonly json: JsonRules

  constructor(sample: Sample, shape: Shape, { delimiter, columns, decimal, dates }: Dialect, json: JsonRules) {
    this.header = columns ? headerFor(columns, sample, shape, delimiter) : findHeader(sample, shape, delimiter)
    const { names, titles, separator, at } = this.header
    this.columns = names.flatMap((name, index) =>
      name === undefined ? [] : { index, name, shape: shape.properties.get(name) as Shape },
    )
    // A row has its properties in the schema's order, whatever that of the columns.
    const order = new Map([...shape.properties.keys()].map((name, place) => [name, place]))
    this.columns.sort((one, other) => (order.get(one.name) as number) - (order.get(other.name) as number))
    this.untitled = shape.isClosed ? [...names.keys()].filter((index) => names[index] === undefined) : []
    this.looseTitles = titles.map(looseTitle)
    const initial = titles[(this.columns[0] as Column).index]?.trim().charAt(0) ?? ''
    this.initials = ` ${initial.toLowerCase()}${initial.toUpperCase()}`
    this.numbers = numberConvention(decimal)
    this.dates = dateConvention(dates)
    this.isMonthFirst = dates === 'mdy'
    this.json = json

    const rows: string[][] = []
    for (const { cells } of soundRows(sample, separator, at)) {
      if (!this.isHeader(cells)) rows.push(cells)
    }
    this.widths = widthsOf(rows, titles)
    for (const cells of rows.filter(({ length }) => this.widths.includes(length))) this.note(cells)
  }

  /** In a single column, a word that only resembles the title is data. */
  isHeader(cells: string[]): boolean {
    const { looseTitles, header } = this
    if (!this.initials.includes(cells[(this.columns[0] as Column).index]?.charAt(0) || '\n')) return false
    if (looseTitles.length === 1) return cells.length === 1 && cells[0] === header.titles[0]
    const isTitle = (index: number): boolean => looseTitle(cells[index] ?? '') === (looseTitles[index] ?? '')
    return [...(cells.length > looseTitles.length ? cells : looseTitles).keys()].every(isTitle)
  }

  /** The row that a tokenizer has just cut, as the value for the validator. */
  valueOf({ cells, count, hasUnkeptText, firstLine: line }: CsvTokenizer): Record<string, unknown> {
    if (!this.widths.includes(count) || hasUnkeptText) {
      const fault = `has ${count} cell${count === 1 ? '' : 's'}, and the file has ${this.header.titles.length} columns`
      throw invalidCsv(
        { line },
        fault,
        'Give each column one cell, and put quotes around a cell that has the separator in it',
      )
    }
    for (const index of this.untitled) {
      if (!isBlank(cells[index] ?? ''))
        throw invalidCsv({ line }, `has text in column ${index + 1}, which has no title`, 'Remove it', index + 1)
    }
    const row: Record<string, unknown> = {}
    for (const column of this.columns) {
      const value = this.valueIn(cells[column.index] ?? '', column.shape)
      if (value instanceof Misfit) throw badCell(line, column, value)
      if (value !== undefined) row[column.name] = value
    }
    return row
  }

  /** The column, from 1, that a JSON Pointer into a row leads through. */
  columnAt(path: string | undefined): number | undefined {
    const column = this.columns.find(({ name }) => `${path}/`.startsWith(`${stepTo(name)}/`))
    return column && column.index + 1
  }

  private note(cells: string[]): void {
    for (const { index, shape } of this.columns) {
      const cell = cells[index] ?? ''
      if (shape.kind === 'number' || shape.kind === 'integer') this.numbers.note(numberReadings(cell))
      else if (isDate(shape)) this.dates.note(dateReadings(cell, this.isMonthFirst))
    }
  }

  private valueIn(cell: string, shape: Shape): unknown {
    if (cell === '' && shape.takesNull) return null
    const { kind } = shape
    const short = kind === 'number' || kind === 'integer' ? shortNumber(cell, this.numbers.sureWay) : undefined
    if (short !== undefined) return short
    const text = this.plainText(cell, shape)
    if (typeof text !== 'string') return text
    try {
      return valueOfText(text, shape, this.json) ?? (shape.takesNull ? null : undefined)
    } catch (error) {
      const { code } = error as BodyError
      const { fault, advice = '' } = wordingOf(error) ?? NO_JSON
      return code === 'BODY_INVALID_JSON' ? NO_JSON : new Misfit(fault, advice)
    }
  }

  private plainText(cell: string, shape: Shape): string | Misfit {
    const { kind } = shape
    if (kind === 'boolean') return plainBoolean(cell)
    if (kind !== 'number' && kind !== 'integer' && !isDate(shape)) return cell
    if (isBlank(cell)) return ''
    if (kind === 'string') return this.dates.choose(dateReadings(cell, this.isMonthFirst)) ?? NO_DATE
    // Where nothing shows the mark, `1.234` is plain. Semicolons are a sign of decimal commas, so there it is not.
    const isPlain = this.header.separator.character !== ';' && !cell.includes(',')
    return this.numbers.choose(numberReadings(cell), isPlain ? 0 : undefined) ?? NO_NUMBER
  }
}

function isDate({ kind, format }: Shape): boolean {
  return kind === 'string' && format === 'date'
}

function badCell(line: number, { index, name }: Column, { fault, advice }: Misfit): BodyError {
  const [path, column] = [stepTo(name), index + 1]
  const wording = { subject: { line }, fault: `has a value for ${path}, in column ${column}, that ${fault}`, advice }
  return bodyError('BODY_INVALID_VALUE', wording, { path, column })
}

/**
 * The header's count of cells, and the count that most rows have: some programs end each row with a separator, and some
 * leave out empty cells at its end. One row alone shows no such habit, as a stray comma looks the same.
 */
function widthsOf(rows: string[][], titles: readonly string[]): number[] {
  const titled = titles.findLastIndex((title) => !isBlank(title)) + 1
  const counts = new Map<number, number>()
  for (const { length } of rows) counts.set(length, (counts.get(length) ?? 0) + 1)
  const [usual, count] = [...counts].find(([, count]) => count > rows.length / 2) ?? [titles.length, 0]
  if (count < 2 && (usual < titled || usual > titles.length)) return [titles.length]
  // Under a header that ends in a separator, a row with one cell more than the others has a stray one.
  return titled === titles.length ? [usual, titled] : [usual]
}
