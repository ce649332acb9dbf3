// Cuts CSV (RFC 4180) into rows and cells, and gives meaning to neither. The cutting is ours because csv-parse does
// not bound a row of separators, and Papa Parse joins rows whose line ends differ.

const [LF, CR, SPACE, QUOTE, MARK] = [0x0a, 0x0d, 0x20, 0x22, 0xfeff]

export interface Separator {
  readonly character: string
  /** Whether one space after it belongs to no cell. */
  readonly isPadded: boolean
  /** Whether quotes can keep it inside a cell. */
  readonly hasQuotes: boolean
}

/** `open` if the text ends inside quotes, and `more` if it ends anywhere else before the row does. */
export type Cut = 'row' | 'more' | 'open'

/** Where in a cell some text ends. `closed` is straight after a closing quote, and `spaced` after white space there. */
type CellState = 'start' | 'padded' | 'bare' | 'quoted' | 'closed' | 'spaced'

/** CR, LF and CRLF each end a line, as in an editor. */
export function countLineEnds(text: string): number {
  let count = 0
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at)
    if (code === LF || (code === CR && text.charCodeAt(at + 1) !== LF)) count++
  }
  return count
}

export class CsvTokenizer {
  text: string
  /** Whether the file ends with `text`. */
  isLast: boolean
  /** Where the next row begins in `text`, and on which line of the file. */
  at = 0
  line = 1
  /** Cells past this many are counted and not kept. */
  most = Infinity

  // The row that was cut last.
  cells: string[] = []
  count = 0
  start = 0
  /** Without its line end. */
  end = 0
  firstLine = 1
  /** Whether a cell that was not kept has text. */
  hasUnkeptText = false
  /** The first cell, from 1, that has text after its closing quote, or 0. */
  brokenCell = 0
  /** How many of its separators have a space after them. */
  spaces = 0

  private readonly separator: number
  private readonly isPadded: boolean
  /** No character has the code -1. */
  private readonly quote: number

  constructor(text: string, isLast: boolean, { character, isPadded, hasQuotes }: Separator) {
    this.text = text
    this.isLast = isLast
    this.separator = character.charCodeAt(0)
    this.isPadded = isPadded
    this.quote = hasQuotes ? QUOTE : -1
  }

  get isAtEnd(): boolean {
    return this.at >= this.text.length
  }

  get isBlank(): boolean {
    return !this.hasUnkeptText && this.brokenCell === 0 && this.cells.every(isBlank)
  }

  get hasManyLines(): boolean {
    return this.line > this.firstLine + 1
  }

  /** Whether the row has more bytes than that, as UTF-8. */
  isLongerThan(limit: number): boolean {
    const { text, start, end } = this
    return 3 * (end - start) > limit && Buffer.byteLength(text.slice(start, end)) > limit
  }

  /** Moves past the next row, unless the text ends before that row does. */
  cut(): Cut {
    const { text, separator, quote, isPadded, most } = this
    const { length } = text
    // Most rows are as wide as the last, and a list that has its size need not grow.
    const cells: string[] = new Array(this.cells.length)
    // Files that were joined have a byte-order mark at the start of a later row.
    let at = text.charCodeAt(this.at) === MARK ? this.at + 1 : this.at
    let count = 0
    let lineEnds = 1
    let spaces = 0
    let brokenCell = 0
    let hasUnkeptText = false
    for (; ; at++) {
      if (isPadded && count > 0 && text.charCodeAt(at) === SPACE) {
        at++
        spaces++
      }
      let quoted: string | undefined
      if (text.charCodeAt(at) === quote) {
        const pair = text.indexOf('"', at + 1)
        let close = pair
        while (close !== -1 && text.charCodeAt(close + 1) === QUOTE) close = text.indexOf('"', close + 2)
        if (close === -1) return 'open'
        quoted = text.slice(at + 1, close)
        lineEnds += countLineEnds(quoted)
        if (close !== pair) quoted = quoted.split('""').join('"')
        at = close + 1
      }
      const from = at
      for (; at < length; at++) {
        const code = text.charCodeAt(at)
        if (code === separator || (code <= CR && (code === LF || code === CR))) break
      }
      const bare = text.slice(from, at)
      if (quoted !== undefined && !isBlank(bare)) brokenCell ||= count + 1
      if (count++ < most) cells[count - 1] = quoted ?? bare
      else hasUnkeptText ||= !isBlank(quoted ?? bare)
      if (text.charCodeAt(at) !== separator) break
    }
    // Only what follows a CR tells whether an LF belongs to it.
    const isCr = text.charCodeAt(at) === CR
    if (!this.isLast && at + Number(isCr) >= text.length) return 'more'

    if (count < cells.length) cells.length = count
    this.cells = cells
    this.count = count
    this.spaces = spaces
    this.brokenCell = brokenCell
    this.hasUnkeptText = hasUnkeptText
    this.start = this.at
    this.end = at
    this.firstLine = this.line
    this.at = at + (isCr && text.charCodeAt(at + 1) === LF ? 2 : 1)
    this.line += lineEnds
    return 'row'
  }

  /**
   * For a row that is too long to hold, after `cut` has found no end to it. It replaces the row so far by a short one
   * that leaves the next `cut` in the same state, and counts the lines that it drops.
   */
  shorten(): void {
    const { text, separator } = this
    // A last CR stays, as it may be half of a CRLF.
    const end = text.length - Number(text.endsWith('\r'))
    const mark = String.fromCharCode(separator)
    let place: CellState = 'padded'
    let isBroken = false
    for (let at = this.at + Number(text.charCodeAt(this.at) === MARK); at < end; at++) {
      const code = text.charCodeAt(at)
      if (place === 'quoted') place = code === QUOTE ? 'closed' : 'quoted'
      else if (code === separator) place = 'start'
      else if (code === this.quote && place !== 'bare' && place !== 'spaced') place = 'quoted'
      else if (place === 'start' && this.isPadded && code === SPACE) place = 'padded'
      else if (place !== 'closed' && place !== 'spaced') place = 'bare'
      else if (isBlank(text.charAt(at))) place = 'spaced'
      else [place, isBroken] = ['bare', true]
    }
    const stubs = { start: mark, padded: `${mark} `, bare: 'x', quoted: '"', closed: '""', spaced: '"" ' }
    this.line += countLineEnds(text.slice(this.at, end))
    this.text = (isBroken ? `""x${mark}` : '') + stubs[place] + text.slice(end)
    this.at = 0
  }
}

export function isBlank(cell: string): boolean {
  const code = cell === '' ? SPACE : cell.charCodeAt(0)
  return (code <= SPACE || code > 0x7f) && cell.trim() === ''
}
