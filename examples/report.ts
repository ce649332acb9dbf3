import type { BodyError } from 'fastify-body-reader'

interface Row {
  name: string
  amount: number
}

const MOST_LISTED = 100
const LONGEST_TEXT = 200

/** What an import has done with each row. Its size does not grow with the file. */
export class Report {
  rows = 0
  total = 0
  /** A closing balance looks like any other row. Seeing the two ends lets a person notice one. */
  first: Row | undefined
  last: Row | undefined
  passed = 0
  readonly passedOver: { line: number; row: string }[] = []
  readonly bad: { message: string; row: string | undefined }[] = []

  count({ name, amount }: Row): void {
    this.rows++
    this.total = Math.round((this.total + amount) * 1e6) / 1e6
    this.last = { name: name.slice(0, LONGEST_TEXT), amount }
    this.first ??= this.last
  }

  /** Gives `null`, with which `prepare` passes over a row. */
  passOver({ name, amount }: Record<string, string>, line: number): null {
    if (this.passed++ < MOST_LISTED) this.passedOver.push({ line, row: `${name}, ${amount}`.slice(0, LONGEST_TEXT) })
    return null
  }

  /** A file with this many bad rows is the wrong file, so the next one ends the import. */
  addBad(error: BodyError): void {
    if (this.bad.length === MOST_LISTED) throw error
    this.bad.push({ message: error.message, row: error.row?.slice(0, LONGEST_TEXT) })
  }

  brief(): object {
    const { rows, total, passed, passedOver } = this
    return passed === 0 ? { rows, total } : { rows, total, passed, passedOver }
  }
}
