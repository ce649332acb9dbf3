import { type BodyError, bodyError, type Subject } from '../errors/errors.js'
import { stepTo } from '../json/pointer.js'
import type { Shape } from '../values/shape.js'
import { CsvTokenizer, isBlank, type Separator } from './tokenizer.js'

// The schema names the columns, so the header and the separator are found, and not guessed.

/** The start of a file, which decides how all of it is read. */
export interface Sample {
  readonly text: string
  readonly isWhole: boolean
}

export interface Header {
  readonly separator: Separator
  /** For each column its title, and the property that it fills. */
  readonly titles: readonly string[]
  readonly names: readonly (string | undefined)[]
  /** Where the rows begin, in the text and in the file. */
  readonly at: number
  readonly line: number
}

const SEPARATORS = [',', ';', '\t', '|']

/** What Excel takes as a first line, to learn the separator. */
const HINT = /^"?sep=([^\r\n"])"?[,;\t|]*(?:\r\n|\r|\n|$)/i

/** A title line may open a quote and never close it. The search goes on below so many of those. */
const MOST_BROKEN_LINES = 16

export function invalidCsv(subject: Subject, fault: string, advice: string, column?: number): BodyError {
  return bodyError('BODY_INVALID_CSV', { subject, fault, advice }, column === undefined ? {} : { column })
}

/** A title without what makes no difference to it. */
export function looseTitle(title: string): string {
  return title
    .toLowerCase()
    .replace(/[\s_-]+/g, '')
    .normalize()
}

/** Gives the properties that a title may stand for. Those whose name or title it is exactly come ahead of the others. */
function matcherFor({ properties }: Shape): (title: string) => string[] {
  const [exact, loose] = [new Map<string, string[]>(), new Map<string, string[]>()]
  const note = (map: Map<string, string[]>, key: string, name: string): void => {
    if (key !== '') map.set(key, [...new Set([...(map.get(key) ?? []), name])])
  }
  for (const [name, { title = name }] of properties) {
    note(loose, looseTitle(name), name)
    note(loose, looseTitle(title), name)
    // Properties may share a schema, and so its title. Each still has its own name.
    if (!properties.has(title)) note(exact, title, name)
    note(exact, name, name)
  }
  return (title) => exact.get(title.trim()) ?? loose.get(looseTitle(title)) ?? []
}

function separatorsFor({ text }: Sample, delimiter: string | undefined): string[] {
  const hinted = HINT.exec(text)?.[1]
  return delimiter !== undefined ? [delimiter] : [...new Set([hinted ?? ',', ...SEPARATORS])]
}

/** A line that names some of the properties. */
interface Candidate {
  readonly character: string
  readonly row: Pick<CsvTokenizer, 'cells' | 'spaces' | 'firstLine' | 'at' | 'line'>
  readonly matches: string[][]
  readonly matched: number
  readonly missing: string[]
}

/** The first line that names every required property, and at least one. */
export function findHeader(sample: Sample, shape: Shape, delimiter: string | undefined): Header {
  const match = matcherFor(shape)
  let best: Candidate | undefined
  for (const character of separatorsFor(sample, delimiter)) {
    for (const row of soundRows(sample, { character, isPadded: true })) {
      if (best?.missing.length === 0 && row.firstLine > best.row.firstLine) break
      const matches = row.cells.map(match)
      const named = new Set(matches.flat())
      if (named.size === 0) continue
      const missing = [...shape.required].filter((name) => shape.properties.has(name) && !named.has(name))
      const candidate = { character, row: { ...row }, matches, matched: named.size, missing }
      if (best === undefined || isBetter(candidate, best)) best = candidate
    }
  }
  if (best === undefined || best.missing.length > 0) throw noHeader(shape, best)
  return headerOf(best, shape, sample, delimiter)
}

function isBetter(one: Candidate, other: Candidate): boolean {
  if (one.missing.length !== other.missing.length) return one.missing.length < other.missing.length
  return one.row.firstLine === other.row.firstLine
    ? one.matched > other.matched
    : one.row.firstLine < other.row.firstLine
}

/** The rows that are neither blank nor broken. Each is the tokenizer itself, as it stands after that row. */
export function* soundRows(sample: Sample, separator: Separator, from = 0): Generator<CsvTokenizer> {
  const tokenizer = new CsvTokenizer(sample.text, sample.isWhole, separator)
  tokenizer.at = from
  for (let broken = 0; !tokenizer.isAtEnd && broken <= MOST_BROKEN_LINES; ) {
    const { at, line } = tokenizer
    const cut = tokenizer.cut()
    if (cut === 'more') return
    if (cut === 'row' && tokenizer.brokenCell === 0) {
      if (!tokenizer.isBlank) yield tokenizer
    } else if (cut === 'open' || tokenizer.hasManyLines) {
      const lineEnd = /\r\n?|\n|$/.exec(tokenizer.text.slice(at)) as RegExpExecArray
      tokenizer.at = at + lineEnd.index + lineEnd[0].length
      tokenizer.line = line + 1
      broken++
    }
  }
}

function noHeader({ properties, required }: Shape, best: Candidate | undefined): BodyError {
  const names = best?.missing ?? [...(required.size > 0 ? required : properties.keys())]
  const list = names.map(
    (name) => JSON.stringify(properties.get(name)?.title ?? name) + (properties.get(name)?.title ? ` (${name})` : ''),
  )
  const columns = `${required.size === 0 ? 'any of ' : ''}the column${list.length > 1 ? 's' : ''} ${list.join(', ')}`
  if (best === undefined) return invalidCsv(undefined, `has no header that names ${columns}`, 'Put one above the rows')
  return invalidCsv({ line: best.row.firstLine }, `looks like the header, and lacks ${columns}`, 'Add or rename those')
}

function headerOf(
  { character, row, matches }: Candidate,
  shape: Shape,
  sample: Sample,
  delimiter: string | undefined,
): Header {
  const subject = { line: row.firstLine }
  const names = matches.map(([name]) => name)
  const taken = new Set<string>()
  for (const [index, [name, other]] of matches.entries()) {
    const column = index + 1
    if (name === undefined) {
      if (!shape.isClosed || isBlank(row.cells[index] as string)) continue
      throw invalidCsv(subject, `has a title that the schema lacks, in column ${column}`, 'Remove that column', column)
    }
    if (other !== undefined) {
      const fault = `has a title that fits both ${stepTo(name)} and ${stepTo(other)}, in column ${column}`
      throw invalidCsv(subject, fault, 'Spell it exactly as one of those', column)
    }
    if (taken.has(name)) {
      const fault = `names ${stepTo(name)} twice, in columns ${names.indexOf(name) + 1} and ${column}`
      throw invalidCsv(subject, fault, 'Remove or rename one', column)
    }
    taken.add(name)
  }
  const isPadded = row.spaces > 0 && row.spaces >= row.cells.findLastIndex((title) => !isBlank(title))
  const chosen =
    names.length === 1
      ? separatorOfOneColumn(sample, row.at, shape.properties.get(names[0] as string), delimiter)
      : character
  return { separator: { character: chosen, isPadded }, titles: row.cells, names, at: row.at, line: row.line }
}

/** One column shows no separator. A spreadsheet that leaves the comma in `0,5` unquoted separates by semicolons. */
function separatorOfOneColumn(
  sample: Sample,
  at: number,
  shape: Shape | undefined,
  delimiter: string | undefined,
): string {
  const hasDecimalCommas = shape?.kind === 'number' && /^-?[\d.]+,\d+$/m.test(sample.text.slice(at))
  return delimiter ?? HINT.exec(sample.text)?.[1] ?? (hasDecimalCommas ? ';' : ',')
}

/** For a file with no header: the separator is the one that cuts the most rows into that many cells. */
export function headerFor(
  names: readonly string[],
  sample: Sample,
  shape: Shape,
  delimiter: string | undefined,
): Header {
  const hint = HINT.exec(sample.text)
  const [at, line] = hint === null ? [0, 1] : [hint[0].length, 2]
  const fittingRows = (character: string): number => {
    let count = 0
    for (const { cells } of soundRows(sample, { character, isPadded: false }, at))
      count += Number(cells.length >= names.length && cells.slice(names.length).every(isBlank))
    return count
  }
  const choose = (): string => {
    if (names.length === 1) return separatorOfOneColumn(sample, at, shape.properties.get(names[0] as string), delimiter)
    const counts = SEPARATORS.map(fittingRows)
    const most = Math.max(...counts)
    const [first = ',', second] = SEPARATORS.filter((_, index) => counts[index] === most)
    if (second === undefined || most === 0) return first
    const fault = `can be cut into ${names.length} columns at both ${JSON.stringify(first)} and ${JSON.stringify(second)}`
    throw invalidCsv(undefined, fault, `Begin it with a line such as sep=${second}`)
  }
  return {
    separator: { character: delimiter ?? hint?.[1] ?? choose(), isPadded: false },
    titles: names,
    names,
    at,
    line,
  }
}
