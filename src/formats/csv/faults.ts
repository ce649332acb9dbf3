import { type BodyError, bodyError, type Subject } from '../../core/errors/errors.js'
import type { Shape } from '../values/shape.js'
import type { Titles } from './titles.js'

// What can be wrong with a file or a row, in words for someone who has only the spreadsheet open.
// No message quotes the file. bad-cell.ts has those for one cell.

function invalidCsv(subject: Subject, fault: string, advice: string, index?: number): BodyError {
  return bodyError('BODY_INVALID_CSV', { subject, fault, advice }, index === undefined ? {} : { column: index + 1 })
}

/** As a spreadsheet shows it: `A` for 0, and `AA` for 26. */
export function letterOf(index: number): string {
  return (index < 26 ? '' : letterOf(Math.floor(index / 26) - 1)) + String.fromCharCode(65 + (index % 26))
}

export function labelOf({ properties }: Shape, name: string): string {
  return properties.get(name)?.title ?? name
}

export function workbook(): BodyError {
  const fault = 'is no CSV: it looks like a workbook, such as xlsx, ods or xls'
  return invalidCsv(undefined, fault, 'Save the spreadsheet as CSV')
}

function columnsNamed(names: readonly string[], shape: Shape, { byProperty }: Titles): string {
  const list = names.map((name) => {
    const own = byProperty.get(name) ?? []
    const isOfSchema = own[0] === labelOf(shape, name) && own.at(-1) === name
    if (isOfSchema && own.length === 2) return `${JSON.stringify(own[0])} (${name})`
    return own.map((title) => JSON.stringify(title)).join(' or ')
  })
  return `the column${list.length > 1 ? 's' : ''} ${list.join(', ')}`
}

export function noHeader(shape: Shape, titles: Titles, delimiter: string | undefined): BodyError {
  const { required, byProperty } = titles
  const columns = columnsNamed(required.length > 0 ? required : [...byProperty.keys()], shape, titles)
  const separators = delimiter === undefined ? 'a comma, a semicolon or a tab' : JSON.stringify(delimiter)
  return invalidCsv(
    undefined,
    `has no header that names ${required.length > 0 ? '' : 'any of '}${columns}`,
    `Put one above the rows. If there is one, save the file with ${separators} as its separator`,
  )
}

export function noTitles(): BodyError {
  return invalidCsv(undefined, 'has no header', 'Put a title above each column')
}

export function lacksColumns(line: number, missing: string[], shape: Shape, titles: Titles): BodyError {
  const fault = `looks like the header, and lacks ${columnsNamed(missing, shape, titles)}`
  return invalidCsv(
    { line },
    fault,
    missing.length > 1 ? 'Add or rename those' : 'Add it, or rename the one that is meant',
  )
}

export function twoHeaders(earlier: number, line: number): BodyError {
  const fault = `looks like the header, but so does line ${earlier}, which has rows of its own`
  return invalidCsv({ line }, fault, 'Remove what is above the header, or save each table as a file of its own')
}

export function secondTable(line: number): BodyError {
  const fault = 'looks like the header of a second table, whose columns are in another order'
  return invalidCsv({ line }, fault, 'Save each table as a file of its own')
}

export function twoSeparators(count: number, first: string, second: string): BodyError {
  const fault = `can be cut into ${count} columns at both ${JSON.stringify(first)} and ${JSON.stringify(second)}`
  return invalidCsv(undefined, fault, `Begin it with a line such as sep=${second}`)
}

export function unknownTitle(line: number, index: number): BodyError {
  const fault = `has a title in column ${letterOf(index)} that is not expected`
  return invalidCsv({ line }, fault, 'Check its spelling, or remove that column', index)
}

export function fitsTwo(line: number, index: number, one: string, other: string): BodyError {
  const fault = `has a title in column ${letterOf(index)} that fits both ${JSON.stringify(one)} and ${JSON.stringify(other)}`
  return invalidCsv({ line }, fault, 'Spell it exactly as one of those', index)
}

export function namedTwice(line: number, label: string, first: number, second: number): BodyError {
  const fault = `names ${JSON.stringify(label)} twice, in columns ${letterOf(first)} and ${letterOf(second)}`
  return invalidCsv({ line }, fault, 'Remove or rename one', second)
}

export function untitledText(line: number, index: number): BodyError {
  return invalidCsv({ line }, `has text in column ${letterOf(index)}, which has no title`, 'Remove it', index)
}

const STRAY = 'put quotes around a cell that has the separator in it'

export function textPastLastColumn(line: number, columns: number): BodyError {
  return invalidCsv(
    { line },
    `has text to the right of the last column, ${letterOf(columns - 1)}`,
    `Remove it, or ${STRAY}`,
  )
}

export function otherCount(line: number, count: number, usual: number, columns: number): BodyError {
  const others =
    usual === columns ? `the file has ${columns} column${columns === 1 ? '' : 's'}` : `most rows have ${usual}`
  const advice =
    count < usual
      ? 'Give each column one cell, or remove the line if it is no row'
      : `Give each column one cell, and ${STRAY}`
  return invalidCsv({ line }, `has ${count} cell${count === 1 ? '' : 's'}, and ${others}`, advice)
}

export function neverClosed(line: number): BodyError {
  return invalidCsv({ line }, 'has a quote that never closes', 'Close it, or write a quote inside quotes as two')
}

export function textAfterQuote(line: number, index?: number): BodyError {
  const fault = `has text after a closing quote${index === undefined ? '' : `, in column ${letterOf(index)}`}`
  return invalidCsv({ line }, fault, 'Close each quote, and write a quote inside quotes as two', index)
}

export function rowTooLong(line: number, limit: number): BodyError {
  const advice = 'Send shorter rows, and see that each quote closes'
  const messageParts = {
    subject: { line },
    fault: `begins a row that is longer than the limit of ${limit} bytes`,
    advice,
  }
  return bodyError('BODY_TOO_LARGE', messageParts, { limit, received: limit + 1 })
}

export function titlesTooLong(line: number, ratio: number): BodyError {
  const fault = `is in a file whose titles are more than ${ratio} times as long as its rows`
  return invalidCsv({ line }, fault, 'Shorten the titles')
}
