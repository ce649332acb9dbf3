import type { Eventually } from '../../core/bytes.js'
import { BodyError, messagePartsOf, reworded } from '../../core/errors/errors.js'
import { END } from '../../core/stream/iterate.js'
import type { ReaderState } from '../../core/stream/reader-state.js'
import { TextPieces } from '../../core/stream/text-pieces.js'
import type { Rows } from '../rows/rows.js'
import type { Check } from '../schema/check.js'
import { isPlainObject, warnOfSchema } from '../schema/keywords.js'
import { hasIndexKeys, makeSparse } from '../values/index-keys.js'
import type { Shape } from '../values/shape.js'
import type { Shapes } from '../values/shapes.js'
import { warningsFor } from '../values/warnings.js'
import { neverClosed, rowTooLong, textAfterQuote, workbook } from './faults.js'
import { checkDialect, type Dialect } from './options.js'
import type { Texts } from './row.js'
import { SAMPLE, Sample } from './sample.js'
import { Table } from './table.js'
import { CsvTokenizer, countLineEnds } from './tokenizer.js'

/** A row that is not whole is cut again with each piece of text. Past this length, only when its text has doubled. */
const SHORT_ROW = 256

/** xlsx and ods, and the older xls. */
const WORKBOOKS = [Buffer.from('PK\x03\x04'), Buffer.from('d0cf11e0a1b11ae1', 'hex')]

/** The shape of a row. It throws for options that do not go with the schema, and warns of a schema that cannot work. */
export function rowShape(shapes: Shapes, dialect: Dialect): Shape {
  checkDialect(dialect, shapes.root)
  for (const warning of warningsFor(shapes, { hasFiles: false, hasValues: dialect.prepare !== undefined }))
    warnOfSchema(`csv(): ${warning}`)
  return shapes.root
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
  private tokenizer = new CsvTokenizer('', false, { character: ',', isPadded: false, hasQuotes: true })
  /** Those of the row that is being checked. */
  private texts: Texts = []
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

  step(): Eventually<unknown> {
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
      const { firstLine, brokenCell } = tokenizer
      if (tokenizer.isLongerThan(limit)) throw this.ofOneRow(rowTooLong(firstLine, limit), true)
      if (brokenCell > 0) throw this.ofOneRow(textAfterQuote(firstLine, brokenCell - 1))
      const texts = tokenizer.isBlank ? null : table.textsOf(tokenizer)
      if (texts !== null) return this.checked(table, texts)
    }
    return undefined
  }

  private checkUnfinished(): undefined {
    const { text, at, line, isLast } = this.tokenizer
    // The last character may be a CR, which is no part of the row.
    if (text.length - at > this.limit + 1) throw this.ofOneRow(rowTooLong(line, this.limit), true, true)
    if (isLast) throw neverClosed(line)
    return undefined
  }

  /** A Standard Schema may turn a row into `undefined`, which a promise keeps apart from no row at all. */
  private checked(table: Table, texts: Texts): unknown {
    this.texts = texts
    try {
      const value = table.valueOf(this.tokenizer, texts)
      const row = this.check(value, { line: this.tokenizer.firstLine })
      if (row instanceof Promise) return row.then(compact, (error: unknown) => this.refuse(error))
      if (row !== value && !Array.isArray(texts)) compact(row)
      return row === undefined ? Promise.resolve(row) : row
    } catch (error) {
      return this.refuse(error)
    }
  }

  /** What a schema's own code throws is no bad row. */
  private refuse(error: unknown): never {
    const messageParts = messagePartsOf(error)
    if (!(error instanceof BodyError) || messageParts === undefined || error.line !== this.tokenizer.firstLine)
      throw error
    throw this.ofOneRow((this.table as Table).explain(error, this.texts))
  }

  private ofOneRow(error: BodyError, isTooLong = false, isAhead = false): BodyError {
    this.bad = { error, isTooLong, isAhead }
    return error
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
    if (WORKBOOKS.some((signature) => signature.equals(head.subarray(0, signature.length)))) throw workbook()
    await this.read(SAMPLE + 1)
    const { text, isLast } = this.tokenizer
    const sample = new Sample(text, isLast, this.dialect.quote ?? true)
    try {
      this.table = new Table(sample, this.shape, this.dialect, this.limit, state.origin.settings.json)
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
    throw isBadByte && messagePartsOf(error) ? reworded(error, { subject: { line } }) : error
  }
}

/** Zod copies a row, and its copy of one with the title `1000` is large again. */
function compact(row: unknown): unknown {
  return isPlainObject(row) && hasIndexKeys(row) ? makeSparse(row) : row
}
