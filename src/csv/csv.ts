import { badValue } from '../arguments.js'
import type { Eventually } from '../bytes.js'
import { BodyError, bodyError, reworded, wordingOf } from '../errors/errors.js'
import { END } from '../feeds/iterate.js'
import type { ReaderState } from '../feeds/reader-state.js'
import type { Rows } from '../formats/rows.js'
import { TextPieces } from '../formats/text-pieces.js'
import type { Check } from '../schema/check.js'
import type { Shape } from '../values/shape.js'
import { invalidCsv } from './header.js'
import { type Dialect, Table } from './table.js'
import { CsvTokenizer, countLineEnds } from './tokenizer.js'

/** How many characters decide a file's dialect. */
const SAMPLE = 64 * 1024

/** A row that is not whole is cut again with each piece of text. Past this length, only when its text has doubled. */
const SHORT_ROW = 256

/** xlsx and ods, and the older xls. */
const WORKBOOKS = [Buffer.from('PK\x03\x04'), Buffer.from('d0cf11e0a1b11ae1', 'hex')]

export function checkDialect({ delimiter, columns, decimal, dates }: Dialect, shape: Shape): void {
  if (shape.properties.size === 0)
    throw new TypeError('The schema for csv() must be an object whose properties name the columns')
  if (delimiter !== undefined && !(typeof delimiter === 'string' && /^[^"\r\n]$/.test(delimiter))) {
    throw new TypeError(badValue('delimiter', 'one character that is no quote or line end', delimiter))
  }
  if (![undefined, '.', ','].includes(decimal)) throw new TypeError(badValue('decimal', "'.' or ','", decimal))
  if (![undefined, 'dmy', 'mdy'].includes(dates)) throw new TypeError(badValue('dates', "'dmy' or 'mdy'", dates))
  if (columns === undefined) return
  const isList = Array.isArray(columns) && columns.length > 0 && new Set(columns).size === columns.length
  if (
    !isList ||
    !columns.every((name) => shape.properties.has(name)) ||
    ![...shape.required].every((name) => columns.includes(name))
  ) {
    throw new TypeError(
      badValue('columns', "a list of the schema's properties, each once, with all that it requires", columns),
    )
  }
}

/** The rows of a CSV file. It holds the file's start until that has shown the dialect, and then one row at a time. */
export class CsvRows implements Rows {
  private readonly state: ReaderState
  private readonly pieces: TextPieces
  private readonly shape: Shape
  private readonly dialect: Dialect
  private readonly limit: number
  private readonly check: Check
  private table: Table | undefined = undefined
  private tokenizer = new CsvTokenizer('', false, { character: ',', isPadded: false })
  /** It is thrown once the rows before it have been given. */
  private failure: { error: unknown } | undefined = undefined
  /** The last error that was about one row alone, and whether the tokenizer is yet to pass that row. */
  private bad: { error: unknown; isTooLong: boolean; isAhead: boolean } | undefined = undefined

  constructor(state: ReaderState, shape: Shape, dialect: Dialect, limit: number, check: Check) {
    this.state = state
    this.pieces = new TextPieces(state)
    this.shape = shape
    this.dialect = dialect
    this.limit = limit
    this.check = check
  }

  readonly step = (): Eventually<unknown> => {
    const row = this.nextAtHand()
    return row === undefined ? this.nextAfterReading() : row
  }

  async pass(error: BodyError): Promise<boolean> {
    if (error !== this.bad?.error) return false
    const { tokenizer } = this
    const line = error.line as number
    if (this.bad.isAhead) await this.skipRow()
    // Such a quote was never meant to span lines, and has swallowed rows.
    if (tokenizer.brokenCell > 0 && tokenizer.line > line + 1) throw textAfterQuote(line)
    return true
  }

  text(): string | undefined {
    const { text, start, end } = this.tokenizer
    return this.bad?.isTooLong ? undefined : text.slice(start, end)
  }

  private async nextAfterReading(): Promise<unknown> {
    for (;;) {
      if (this.table === undefined) await this.begin()
      else await this.readMore()
      const row = this.nextAtHand()
      if (row !== undefined) return row
    }
  }

  /** A row or a promise of one, the end, or `undefined` if it takes more text. */
  private nextAtHand(): unknown {
    const { tokenizer, table, limit } = this
    while (table !== undefined) {
      if (tokenizer.isAtEnd) return tokenizer.isLast ? END : undefined
      if (tokenizer.cut() !== 'row') return this.checkUnfinished()
      const { text, start, end, firstLine, brokenCell } = tokenizer
      if (3 * (end - start) > limit && Buffer.byteLength(text.slice(start, end)) > limit) {
        throw this.ofOneRow(this.tooLong(firstLine), true)
      }
      if (brokenCell > 0) throw this.ofOneRow(textAfterQuote(firstLine, brokenCell))
      if (!tokenizer.isBlank && !table.isHeader(tokenizer.cells)) return this.checked(table)
    }
    return undefined
  }

  private checkUnfinished(): undefined {
    const { text, at, line, isLast } = this.tokenizer
    // The last character may be a CR, which is no part of the row.
    if (text.length - at > this.limit + 1) throw this.ofOneRow(this.tooLong(line), true, true)
    if (isLast) throw neverClosed(line)
    return undefined
  }

  /** A Standard Schema may turn a row into `undefined`, which a promise keeps apart from no row at all. */
  private checked(table: Table): unknown {
    try {
      const row = this.check(table.valueOf(this.tokenizer), { line: this.tokenizer.firstLine })
      return row instanceof Promise ? row.catch(this.refuse) : row === undefined ? Promise.resolve(row) : row
    } catch (error) {
      return this.refuse(error)
    }
  }

  /** What a schema's own code throws is no bad row. */
  private readonly refuse = (error: unknown): never => {
    const wording = wordingOf(error)
    if (!(error instanceof BodyError) || wording === undefined || error.line !== this.tokenizer.firstLine) throw error
    const column = error.column === undefined ? this.table?.columnAt(error.path) : undefined
    throw this.ofOneRow(
      column ? reworded(error, { fault: `${wording.fault}, in column ${column}` }, { column }) : error,
    )
  }

  private ofOneRow(error: BodyError, isTooLong = false, isAhead = false): BodyError {
    this.bad = { error, isTooLong, isAhead }
    return error
  }

  private tooLong(line: number): BodyError {
    const { limit } = this
    const advice = 'Send shorter rows, and see that each quote closes'
    const wording = { subject: { line }, fault: `begins a row that is longer than the limit of ${limit} bytes`, advice }
    return bodyError('BODY_TOO_LARGE', wording, { limit, received: limit + 1 })
  }

  /** Passes a row that is over the limit, and holds little of it at a time. */
  private async skipRow(): Promise<void> {
    const { tokenizer } = this
    const { line } = tokenizer
    while (tokenizer.cut() !== 'row') {
      if (tokenizer.isLast) throw neverClosed(line)
      tokenizer.shorten()
      await this.readMore()
    }
  }

  private async begin(): Promise<void> {
    const { state } = this
    // With these bytes at hand, the choice of a charset does not depend on how they arrived.
    await state.tryFill(SAMPLE)
    const head = state.window.view(8)
    if (WORKBOOKS.some((signature) => signature.equals(head.subarray(0, signature.length)))) {
      throw invalidCsv(
        undefined,
        'is no CSV: it looks like a workbook, such as xlsx, ods or xls',
        'Save the spreadsheet as CSV',
      )
    }
    await this.read(SAMPLE + 1)
    const { text, isLast } = this.tokenizer
    const sample = { text: text.slice(0, SAMPLE), isWhole: isLast && text.length <= SAMPLE }
    try {
      this.table = new Table(sample, this.shape, this.dialect, state.origin.rules.json)
    } catch (error) {
      if (this.failure !== undefined && text.length <= SAMPLE) this.throwFailure(1 + countLineEnds(text))
      throw error
    }
    const { separator, titles, at, line } = this.table.header
    this.tokenizer = Object.assign(new CsvTokenizer(text, isLast, separator), { at, line, most: titles.length })
  }

  private async readMore(): Promise<void> {
    const { tokenizer } = this
    if (this.failure !== undefined) this.throwFailure(tokenizer.line)
    tokenizer.text = tokenizer.text.slice(tokenizer.at)
    tokenizer.at = 0
    const { length } = tokenizer.text
    await this.read(length < SHORT_ROW ? 1 : Math.min(length, this.limit + 2 - length))
  }

  /** Adds at least `count` characters to the tokenizer's text, unless the file ends or fails first. */
  private async read(count: number): Promise<void> {
    const { tokenizer, state } = this
    const pieces = [tokenizer.text]
    try {
      for (let left = Math.max(1, count); left > 0; ) {
        // No character has less than a byte. Asking for them all at once keeps tiny pieces out of the list.
        await state.tryFill(Math.min(left, SAMPLE))
        const piece = await this.pieces.next()
        tokenizer.isLast = piece === null
        if (piece === null) break
        pieces.push(piece)
        left -= piece.length
      }
    } catch (error) {
      this.failure = { error }
    }
    tokenizer.text = pieces.join('')
  }

  private throwFailure(line: number): never {
    const error = this.failure?.error
    const isBadByte = error instanceof BodyError && error.code === 'BODY_INVALID_TEXT' && error.line === undefined
    throw isBadByte && wordingOf(error) ? reworded(error, { subject: { line } }) : error
  }
}

function neverClosed(line: number): BodyError {
  return invalidCsv({ line }, 'has a quote that never closes', 'Close it, or write a quote inside quotes as two')
}

function textAfterQuote(line: number, column?: number): BodyError {
  const fault = `has text after a closing quote${column === undefined ? '' : `, in column ${column}`}`
  return invalidCsv({ line }, fault, 'Close each quote, and write a quote inside quotes as two', column)
}
