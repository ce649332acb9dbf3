import { andThen, type Eventually } from '../../core/bytes.js'
import { BodyError, reworded } from '../../core/errors/errors.js'
import { END } from '../../core/stream/iterate.js'
import { LineScanner } from '../../core/stream/lines.js'
import type { ReaderState } from '../../core/stream/reader-state.js'
import { parseJson } from '../json/parse.js'
import type { Check } from '../schema/check.js'
import type { Rows } from './rows.js'

const BLANK = /^\ufeff?[ \t\r]*$/

/** The faults that one line can have alone. Bad text is none, as it casts doubt on the charset of all lines. */
const OF_ONE_LINE = ['BODY_INVALID_JSON', 'BODY_INVALID_VALUE', 'BODY_TOO_DEEP']

export function ndjsonRows(state: ReaderState, limit: number, check: Check): Rows {
  const lines = new LineScanner(state, limit, true)

  let text: string | undefined

  const parse = (line: string | typeof END): Eventually<unknown> => {
    if (line === END) return END
    if (BLANK.test(line)) return skipBlanks()
    text = line
    const row = { line: lines.line }
    const value = parseJson(line, state.origin.text.settings.json, row)
    return row.line === 1 && Array.isArray(value) ? checkFirstArray(value) : check(value, row)
  }
  const skipBlanks = async (): Promise<unknown> => {
    for (;;) {
      await state.paceOften()
      const line = await lines.next()
      if (line === END || !BLANK.test(line)) return parse(line)
    }
  }
  /** A JSON array on one line is also NDJSON, of one row, so only a schema can tell that it is a mistake. */
  const checkFirstArray = async (value: unknown): Promise<unknown> => {
    try {
      return await check(value, { line: 1 })
    } catch (error) {
      if (!(error instanceof BodyError) || error.path !== '') throw error
      const advice = 'It looks like a JSON array, from line 1, column 1. Send NDJSON, with one value on each line'
      throw reworded(error, { advice }, { column: 1 })
    }
  }
  return {
    step: () => andThen(lines.next(), parse),
    async pass({ code, line }) {
      if (code !== 'BODY_TOO_LARGE' || line !== lines.line + 1) return line === lines.line && OF_ONE_LINE.includes(code)
      text = undefined
      await lines.skipLine()
      return true
    },
    text: () => text,
  }
}
