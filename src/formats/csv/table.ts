import type { BodyError } from '../../core/errors/errors.js'
import type { JsonSettings } from '../../core/format-settings.js'
import type { Shape } from '../values/shape.js'
import { findAnyHeader } from './any-header.js'
import { CellValues } from './cell-values.js'
import { hasDottedDate } from './dates.js'
import * as faults from './faults.js'
import { findHeader, type Header, headerFor } from './header.js'
import { hasRuleForKeys, KeyBudget } from './key-budget.js'
import { LaterHeaders } from './later-headers.js'
import { hasDecimalComma } from './numbers.js'
import { type Dialect, isRecordAlone } from './options.js'
import { Preparer } from './prepare.js'
import { RowBuilder, type Texts } from './row.js'
import { filledWidth, SAMPLE, type Sample } from './sample.js'
import { Titles } from './titles.js'
import { type CsvTokenizer, isBlank } from './tokenizer.js'

/** What the start of a file has shown, and how that turns each row into a value. */
export class Table {
  readonly header: Header
  private readonly rows: RowBuilder
  private readonly preparer: Preparer | undefined
  private readonly keyBudget: KeyBudget | undefined
  private readonly laterHeaders: LaterHeaders | undefined
  /** How many cells a row may have. The first is the usual count. */
  private readonly widths: number[]
  /** Under `additionalProperties: false`, the columns with no title, which must stay empty. */
  private readonly untitled: number[]

  constructor(sample: Sample, shape: Shape, dialect: Dialect, limit: number, json: JsonSettings) {
    const { columns, prepare } = dialect
    const titles = new Titles(shape, dialect.titles)
    const isRecord = isRecordAlone(shape)
    if (columns !== undefined) this.header = headerFor(columns, sample, shape, dialect)
    else if (titles.byProperty.size === 0) this.header = findAnyHeader(sample, dialect)
    else this.header = findHeader(sample, shape, titles, dialect)
    const { header } = this

    this.laterHeaders = new LaterHeaders(header, titles)
    if (columns !== undefined) {
      // A file that begins with no header has none further down: a row that spells the names is a row.
      const [first] = sample.soundRows(header.separator.character, false)
      if (first === undefined || this.laterHeaders.kindOf(first.cells) !== 'repeat') this.laterHeaders = undefined
    }
    this.untitled = shape.isClosed ? header.titles.flatMap((title, index) => (isBlank(title) ? index : [])) : []
    this.preparer = prepare !== undefined || isRecord ? new Preparer(header, shape, prepare) : undefined
    const values = new CellValues(dialect, json)
    this.keyBudget = this.preparer !== undefined && hasRuleForKeys(shape) ? new KeyBudget() : undefined
    this.rows = new RowBuilder(shape, this.preparer?.places ?? header.places, titles.labelsIn(header), values)

    const rows = this.lookAhead(sample, limit)
    this.widths = widthsOf(rows, header.titles)
    for (const { count, texts } of rows) if (this.widths.includes(count)) this.rows.note(texts)
    values.dates.settle()
    const hasSign = (cell: string): boolean => hasDottedDate(cell) || hasDecimalComma(cell)
    if (header.separator.character === ';' || rows.some(({ cells }) => cells.some(hasSign)))
      values.numbers.doubtPoints()
  }

  /** The texts of the row that a tokenizer has just cut, or `null` to pass over it. What it throws ends the loop. */
  textsOf({ cells, firstLine, hasUnkeptText, start, end }: CsvTokenizer): Texts | null {
    const kind = this.laterHeaders?.kindOf(cells)
    if (kind === 'moved') throw faults.secondTable(firstLine)
    if (kind === 'repeat' && !hasUnkeptText) return null
    if (this.preparer === undefined) return cells
    const texts = this.preparer.resultFor(cells, firstLine)
    if (texts !== null) this.keyBudget?.spend(texts, end - start, firstLine)
    return texts
  }

  /** The same row as the value for the validator. What it throws is about this row alone. */
  valueOf({ cells, count, hasUnkeptText, firstLine: line }: CsvTokenizer, texts: Texts): unknown {
    const { widths, header } = this
    if (!widths.includes(count)) throw faults.otherCount(line, count, widths[0] as number, header.titles.length)
    if (hasUnkeptText) throw faults.textPastLastColumn(line, header.titles.length)
    for (const index of this.untitled) {
      if (index >= cells.length) break
      if (!isBlank(cells[index] as string)) throw faults.untitledText(line, index)
    }
    return this.rows.build(texts, line)
  }

  explain(error: BodyError, texts: Texts): BodyError {
    return this.rows.explain(error, texts)
  }

  /** The rows of the sample that the loop will take for rows, cut just as it will cut them. */
  private lookAhead(sample: Sample, limit: number): SeenRow[] {
    const { header, preparer } = this
    const tokenizer = Object.assign(sample.tokenizer(header.separator, header), { most: header.titles.length })
    const rows: SeenRow[] = []
    // `prepare` gets a short row filled up, and its results are held, so each row counts as a whole one.
    for (let left = SAMPLE; left > 0 && !tokenizer.isAtEnd && tokenizer.cut() === 'row'; ) {
      const { cells, count, firstLine, brokenCell, hasUnkeptText } = tokenizer
      if (brokenCell > 0 && tokenizer.hasManyLines) break
      if (brokenCell > 0 || tokenizer.isBlank || tokenizer.isLongerThan(limit)) continue
      const kind = this.laterHeaders?.kindOf(cells)
      if (kind === 'moved') break
      if (kind === 'repeat' && !hasUnkeptText) continue
      const texts = preparer === undefined ? cells : preparer.lookAhead(cells, firstLine)
      if (texts !== null) rows.push({ cells, count, texts })
      if (preparer !== undefined) left = preparer.canLookAhead ? left - header.titles.length : 0
    }
    return rows
  }
}

interface SeenRow {
  readonly cells: string[]
  readonly count: number
  readonly texts: Texts
}

/**
 * The count of cells that most rows have, and the header's. Some programs end each row with a separator, and some leave
 * out empty cells at its end. One row alone shows no such habit, as a stray comma looks the same.
 */
function widthsOf(rows: SeenRow[], titles: readonly string[]): number[] {
  const titled = filledWidth(titles)
  const counts = new Map<number, number>()
  for (const { count } of rows) counts.set(count, (counts.get(count) ?? 0) + 1)
  const [usual, count] = [...counts].find(([, count]) => count > rows.length / 2) ?? [titles.length, 0]
  if (count < 2 && (usual < titled || usual > titles.length)) return [titles.length]
  // Under a header that ends in a separator, a row with one cell more than the others has a stray one.
  return titled === titles.length ? [usual, titled] : [usual]
}
