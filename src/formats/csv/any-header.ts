import * as faults from './faults.js'
import { type Header, headerAt } from './header.js'
import type { Dialect } from './options.js'
import { filledWidth, type Sample, type SampleRow } from './sample.js'
import { isBlank } from './tokenizer.js'

// A record names no column, so only the look of the file can show its header and its separator.

/** A comma is the last, as text has more of those than of the others. */
const SEPARATORS_BY_RARITY = ['\t', ';', '|', ',']

/** The file as one separator cuts it. */
interface Layout {
  readonly character: string
  readonly header: SampleRow
  /** The usual count of cells, and how many rows have it. */
  readonly width: number
  readonly regular: number
}

export function findAnyHeader(sample: Sample, { delimiter = sample.hint }: Dialect): Header {
  const layouts = (delimiter === undefined ? SEPARATORS_BY_RARITY : [delimiter])
    .flatMap((character) => layoutOf(sample, character) ?? [])
    .sort((one, other) => other.width - one.width)
  const [widest] = layouts
  if (widest === undefined) throw faults.noTitles()
  const rival = layouts.find((layout) => explainsMore(layout, widest))
  const { header, character } = rival ?? widest
  // One column is cut at commas, so that a stray one shows, unless its rows were seen to have those.
  const isOneColumn = header.cells.length === 1 && delimiter === undefined && rival === undefined
  return headerAt(header, sample, isOneColumn ? ',' : character, new Map())
}

/** Commas cut `a;b` and `1,5;2,5` into more cells than semicolons do, but they leave the first line unexplained. */
function explainsMore({ header, width, regular }: Layout, widest: Layout): boolean {
  const isOneNumber = widest.character === ',' && /^-?[\d.]+,\d+$/.test(widest.header.cells.join())
  return (width > 1 || isOneNumber) && header.firstLine < widest.header.firstLine && regular > widest.regular
}

function layoutOf(sample: Sample, character: string): Layout | undefined {
  const rows = [...sample.soundRows(character, true)]
  const layout = tableIn(rows, character)
  return layout && (tableBelow(rows.slice(rows.indexOf(layout.header)), character) ?? layout)
}

/** `4711`, `-12,50 €`, `01.03.2026` or `DE89 3704`, but not `Q1`. */
const NUMBER = /^\W{0,4}\d|\d{3}/

/** More lines than this are a table in their own right, even under a title such as `2024`. */
const MOST_ABOVE = 8

function hasNumber({ cells }: SampleRow): boolean {
  return cells.some((cell) => NUMBER.test(cell))
}

/** A wider table below lines such as `Account;4711`. Each of those lines needs a number, or a blank line after it. */
function tableBelow(rows: SampleRow[], character: string): Layout | undefined {
  let widest = 0
  for (const [at, row] of rows.slice(0, MOST_ABOVE + 1).entries()) {
    const [above, below, width] = [rows[at - 1], rows[at + 1], filledWidth(row.cells)]
    if (below === undefined) break
    // A data row must not become the header. So titles with numbers count only in a block of their own, below other numbers.
    const mayBeTitles = above !== undefined && (!hasNumber(row) || (row.firstLine > above.line && hasNumber(above)))
    if (mayBeTitles && width > widest) {
      const table = tableIn(rows.slice(at), character)
      return table?.header === row && table.width === row.cells.length && table.regular > 1 ? table : undefined
    }
    if (!hasNumber(row) && below.firstLine === row.line && (at === 0 || width > 1)) break
    // A line that begins with a number and not with a label, as `1/2/26,5` does, is data.
    if (at > 0 && width > 1 && /^\W{0,4}\d/.test(row.cells[0] as string)) break
    widest = Math.max(widest, width)
  }
  return undefined
}

/** The header is the first row with text in more than half the usual count of cells. */
function tableIn(rows: SampleRow[], character: string): Layout | undefined {
  const counts = new Map<number, number>()
  for (const { cells } of rows) counts.set(cells.length, (counts.get(cells.length) ?? 0) + 1)
  // The usual count is the one that holds the most cells, so five short lines above three rows do not decide.
  const [[width, regular] = [0, 0]] = [...counts].sort(([a, rowsOfA], [b, rowsOfB]) => b * rowsOfB - a * rowsOfA)
  // A spreadsheet may save columns that are empty from top to bottom.
  const used = rows.reduce((most, { cells }) => Math.max(most, filledWidth(cells)), 0)
  const header = rows.find(({ cells }) => cells.filter((cell) => !isBlank(cell)).length > Math.min(width, used) / 2)
  return header && { character, header, width, regular }
}
