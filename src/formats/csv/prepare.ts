import { ignore, isThenable } from '../../core/bytes.js'
import type { Shape } from '../values/shape.js'
import type { Header } from './header.js'
import type { Cells, Dialect } from './options.js'

/** What `prepare` has returned. `null` passes over the row. */
export type Prepared = Record<string, unknown> | null

/** A row that lacks more cells than this inherits its blanks, so that a short row under a long header costs little. */
const MOST_FILLED = 64

/** Gives the cells of each row their keys, and hands them to the app's `prepare`. */
export class Preparer {
  /** For each key, the index of its column. */
  readonly places: Map<string, number> = new Map()
  private readonly prepare: NonNullable<Dialect['prepare']>
  private readonly columns: { key: string; index: number }[]
  private readonly width: number
  private readonly blanks: Cells
  private readonly blankProperties: Cells
  /** By line, the results for the rows of the sample. What was thrown there waits for its row. */
  private readonly ahead = new Map<number, { result: Prepared } | { error: unknown }>()

  constructor({ titles, places }: Header, { properties }: Shape, prepare: Dialect['prepare'] = (cells) => cells) {
    this.prepare = prepare
    for (const name of properties.keys()) if (places.has(name)) this.places.set(name, places.get(name) as number)
    this.blankProperties = blanksFor(this.places)
    const taken = new Set(places.values())
    for (const [index, title] of titles.entries()) {
      const key = title.trim()
      const isFree = key !== '' && key !== '__proto__' && !properties.has(key) && !this.places.has(key)
      if (isFree && !taken.has(index)) this.places.set(key, index)
    }
    this.blanks = blanksFor(this.places)
    this.columns = [...this.places]
      .map(([key, index]) => ({ key, index }))
      .sort((one, other) => one.index - other.index)
    this.width = titles.length
  }

  /** For a row of the sample. It gives `null` where `prepare` throws. */
  lookAhead(cells: string[], line: number): Prepared {
    try {
      const result = this.call(cells, line)
      this.ahead.set(line, { result })
      return result
    } catch (error) {
      this.ahead.set(line, { error })
      return null
    }
  }

  resultFor(cells: string[], line: number): Prepared {
    const outcome = this.ahead.size === 0 ? undefined : this.ahead.get(line)
    if (outcome === undefined) return this.call(cells, line)
    this.ahead.delete(line)
    if ('error' in outcome) throw outcome.error
    return outcome.result
  }

  private call(texts: string[], line: number): Prepared {
    const isFarShort = texts.length + MOST_FILLED < this.width
    const cells: Cells = isFarShort
      ? Object.assign(Object.create(this.blanks), this.blankProperties)
      : { ...this.blanks }
    for (const { key, index } of this.columns) {
      if (index >= texts.length) break
      cells[key] = texts[index] as string
    }
    const { prepare } = this
    const result: unknown = prepare(cells, line)
    if (typeof result === 'object' && !Array.isArray(result) && !isThenable(result)) return result as Prepared
    // Nobody else will handle its rejection.
    if (isThenable(result)) result.then(undefined, ignore)
    const kind = isThenable(result) ? 'a promise' : Array.isArray(result) ? 'a list' : typeof result
    throw new TypeError(`prepare must return the cells, or null to pass over the row. For line ${line} it gave ${kind}`)
  }
}

function blanksFor(places: Map<string, number>): Cells {
  return Object.fromEntries([...places.keys()].map((key) => [key, '']))
}
