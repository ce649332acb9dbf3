import type { Shape } from '../values/shape.js'
import * as faults from './faults.js'
import type { Dialect } from './options.js'
import { filledWidth, type Position, type Sample, type SampleRow, SEPARATORS } from './sample.js'
import type { Match, Titles } from './titles.js'
import { isBlank, type Separator } from './tokenizer.js'

// The schema names the columns, so the header and the separator are found, and not guessed.

/** Its position is where the rows begin. */
export interface Header extends Position {
  readonly separator: Separator
  readonly titles: readonly string[]
  /** For each property that has a column, its index. */
  readonly places: ReadonlyMap<string, number>
}

/** A line that names some of the properties. */
interface Candidate {
  readonly character: string
  readonly row: SampleRow
  /** How many properties it names. */
  readonly matched: number
  readonly missing: string[]
}

/** Of the lines that name every required property, the first that names the most. */
export function findHeader(sample: Sample, shape: Shape, titles: Titles, dialect: Dialect): Header {
  const { delimiter } = dialect
  const candidates: Candidate[] = []
  let best: Candidate | undefined
  for (const character of delimiter === undefined ? new Set([sample.hint ?? ',', ...SEPARATORS]) : [delimiter]) {
    for (const row of sample.soundRows(character, true)) {
      if (best?.matched === titles.byProperty.size && row.firstLine > best.row.firstLine) break
      const named = new Set<string>()
      for (const cell of row.cells) for (const { name } of titles.match(cell)) named.add(name)
      if (named.size === 0) continue
      const candidate = {
        character,
        row,
        matched: named.size,
        missing: titles.required.filter((name) => !named.has(name)),
      }
      if (candidate.missing.length === 0) candidates.push(candidate)
      if (best === undefined || isBetter(candidate, best)) best = candidate
    }
  }
  if (best === undefined) throw faults.noHeader(shape, titles, delimiter)
  if (best.missing.length > 0) throw faults.lacksColumns(best.row.firstLine, best.missing, shape, titles)
  checkAbove(best, candidates, sample)

  const { character, row } = best
  const places = placesOf(row, shape, titles, dialect)
  const [only] = places.keys()
  const isOneColumn = row.cells.length === 1 && delimiter === undefined
  const chosen = isOneColumn ? separatorOfOneColumn(sample, row, shape.properties.get(only as string)) : character
  return headerAt(row, sample, chosen, places)
}

export function headerAt(row: SampleRow, sample: Sample, character: string, places: Header['places']): Header {
  const isPadded = row.spaces > 0 && row.spaces >= filledWidth(row.cells) - 1
  return { separator: sample.separator(character, isPadded), titles: row.cells, places, at: row.at, line: row.line }
}

function isBetter(one: Candidate, other: Candidate): boolean {
  const lead = other.missing.length - one.missing.length || one.matched - other.matched
  return lead === 0 ? one.row.firstLine < other.row.firstLine : lead > 0
}

/** `Customer;4711` above `Customer;Total` is passed over. With rows of two cells between them, it may head a table. */
function checkAbove({ row: header }: Candidate, candidates: Candidate[], sample: Sample): void {
  const earlier = candidates.filter(({ row }) => row.firstLine < header.firstLine)
  for (const character of new Set(earlier.map((candidate) => candidate.character))) {
    const heads = new Set(earlier.flatMap((other) => (other.character === character ? other.row.firstLine : [])))
    // For each width, the line of an earlier candidate that has it.
    const widths = new Map<number, number>()
    for (const { cells, firstLine } of sample.soundRows(character, true)) {
      if (firstLine >= header.firstLine) break
      const line = widths.get(cells.length) ?? widths.get(filledWidth(cells))
      if (line !== undefined) throw faults.twoHeaders(line, header.firstLine)
      if (heads.has(firstLine)) widths.set(cells.length, firstLine).set(filledWidth(cells), firstLine)
    }
  }
}

function placesOf(
  { cells, firstLine }: SampleRow,
  shape: Shape,
  titles: Titles,
  { prepare }: Dialect,
): Header['places'] {
  const claims: (Match & { index: number })[] = []
  for (const [index, title] of cells.entries()) {
    const matches = titles.match(title)
    const isUnknown = matches.length === 0 && !isBlank(title) && !titles.isReplaced(title)
    if (isUnknown && shape.isClosed && prepare === undefined) throw faults.unknownTitle(firstLine, index)
    const [one, other] = matches.filter(({ isStated }) => !isStated)
    if (one !== undefined && other !== undefined) throw faults.fitsTwo(firstLine, index, one.name, other.name)
    for (const match of matches) claims.push({ ...match, index })
  }
  const winners = new Map<string, (typeof claims)[number]>()
  for (const claim of claims.sort((one, other) => one.rank - other.rank)) {
    const winner = winners.get(claim.name)
    if (winner === undefined) winners.set(claim.name, claim)
    else if (winner.rank === claim.rank)
      throw faults.namedTwice(firstLine, faults.labelOf(shape, claim.name), winner.index, claim.index)
  }
  return new Map([...winners].map(([name, { index }]) => [name, index]))
}

/** One column shows no separator. A spreadsheet that leaves the comma in `0,5` unquoted separates by semicolons. */
function separatorOfOneColumn(sample: Sample, { at }: Position, shape: Shape | undefined): string {
  const hasDecimalCommas = shape?.kind === 'number' && /^-?[\d.]+,\d+$/m.test(sample.text.slice(at))
  return sample.hint ?? (hasDecimalCommas ? ';' : ',')
}

/** For a file with no header: the separator is the one that cuts the most rows into that many cells. */
export function headerFor(names: readonly string[], sample: Sample, shape: Shape, { delimiter }: Dialect): Header {
  const fittingRows = (character: string): number => {
    let count = 0
    for (const { cells } of sample.soundRows(character, false))
      count += Number(cells.length >= names.length && filledWidth(cells) <= names.length)
    return count
  }
  const choose = (): string => {
    if (names.length === 1) return separatorOfOneColumn(sample, sample.start, shape.at(names[0] as string))
    const counts = SEPARATORS.map(fittingRows)
    const most = Math.max(...counts)
    const [first = ',', second] = SEPARATORS.filter((_, index) => counts[index] === most)
    if (second !== undefined && most > 0) throw faults.twoSeparators(names.length, first, second)
    return first
  }
  const places = new Map(names.flatMap((name, index) => (shape.properties.has(name) ? [[name, index] as const] : [])))
  return {
    separator: sample.separator(delimiter ?? sample.hint ?? choose(), false),
    titles: names,
    places,
    ...sample.start,
  }
}
