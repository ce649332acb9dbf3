import { CsvTokenizer, isBlank, type Separator } from './tokenizer.js'

/** How many characters decide a file's dialect. */
export const SAMPLE: number = 64 * 1024

export const SEPARATORS: readonly string[] = [',', ';', '\t', '|']

/** What Excel takes as a first line, to learn the separator. */
const HINT = /^"?sep=([^\r\n"])"?[,;\t|]*(?:\r\n|\r|\n|$)/i

/** A line above the header may open a quote and never close it. The search goes on below so many of those. */
const MOST_BROKEN_LINES = 16

/** A place in the text, and its line in the file. */
export interface Position {
  readonly at: number
  readonly line: number
}

/** A row of the sample. Its position is that of the row after it. */
export interface SampleRow extends Position {
  readonly cells: string[]
  readonly firstLine: number
  /** How many of its separators have a space after them. */
  readonly spaces: number
}

/** The start of a file, which decides how all of it is read. */
export class Sample {
  readonly text: string
  /** The separator that a first line such as `sep=;` names. */
  readonly hint: string | undefined
  /** Past that line. */
  readonly start: Position
  private readonly isWhole: boolean
  private readonly hasQuotes: boolean

  constructor(text: string, isLast: boolean, hasQuotes: boolean) {
    this.text = text.slice(0, SAMPLE)
    this.isWhole = isLast && text.length <= SAMPLE
    this.hasQuotes = hasQuotes
    const hint = HINT.exec(this.text)
    this.hint = hint?.[1]
    this.start = hint === null ? { at: 0, line: 1 } : { at: hint[0].length, line: 2 }
  }

  separator(character: string, isPadded: boolean): Separator {
    return { character, isPadded, hasQuotes: this.hasQuotes }
  }

  tokenizer(separator: Separator, { at, line }: Position): CsvTokenizer {
    return Object.assign(new CsvTokenizer(this.text, this.isWhole, separator), { at, line })
  }

  /** The rows that are neither blank nor broken, for a search in which the separator may be the wrong one. */
  *soundRows(character: string, isPadded: boolean, from: Position = this.start): Generator<SampleRow> {
    const tokenizer = this.tokenizer(this.separator(character, isPadded), from)
    for (let broken = 0; !tokenizer.isAtEnd && broken <= MOST_BROKEN_LINES; ) {
      const { at, line } = tokenizer
      const cut = tokenizer.cut()
      if (cut === 'more') return
      if (cut === 'row' && tokenizer.brokenCell === 0) {
        const { cells, spaces } = tokenizer
        if (!tokenizer.isBlank) yield { cells, spaces, firstLine: line, at: tokenizer.at, line: tokenizer.line }
      } else if (cut === 'open' || tokenizer.hasManyLines) {
        const lineEnd = /\r\n?|\n|$/.exec(this.text.slice(at)) as RegExpExecArray
        tokenizer.at = at + lineEnd.index + lineEnd[0].length
        tokenizer.line = line + 1
        broken++
      }
    }
  }
}

/** The count of cells up to the last that has text: 2 for `a,b,,`. */
export function filledWidth(cells: readonly string[]): number {
  return cells.findLastIndex((cell) => !isBlank(cell)) + 1
}
