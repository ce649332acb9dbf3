import { ignore, isThenable } from '../../core/bytes.js'
import { hasIndexKeys, makeSparse } from '../values/index-keys.js'
import type { Shape } from '../values/shape.js'
import type { Header } from './header.js'
import type { Cells, Dialect } from './options.js'

/** What `prepare` has returned. `null` passes over the row. */
export type Prepared = Record<string, unknown> | null

/** A row that lacks more cells than this inherits its blanks, so that a short row under a long header costs little. */
const MOST_FILLED = 64

/** How many results wait for the loop. Later rows have no vote on the decimal mark, so this cannot be small. */
const MOST_HELD = 8192

/** Gives the cells of each row their keys, and hands them to the app's `prepare`. */
export class Preparer {
  /** For each key, the index of its column. */
  readonly places: Map<string, number> = new Map()
  private readonly prepare: Dialect['prepare']
  private readonly columns: { key: string; index: number }[]
  private readonly width: number
  private readonly blanks: Cells
  private readonly blankProperties: Cells
  private readonly hasIndexKeys: boolean
  /** By line, the results for the rows of the sample. `prepare` is called only once for each row. */
  private readonly held = new Map<number, Prepared>()
  /** What `prepare` has thrown in the sample. It waits for its row. */
  private failure: { line: number; error: unknown } | undefined = undefined

  constructor({ titles, places }: Header, { properties }: Shape, prepare: Dialect['prepare']) {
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
    this.hasIndexKeys = hasIndexKeys(this.blanks)
    this.columns = [...this.places]
      .map(([key, index]) => ({ key, index }))
      .sort((one, other) => one.index - other.index)
    this.width = titles.length
  }

  get canLookAhead(): boolean {
    return this.failure === undefined && this.held.size < MOST_HELD
  }

  /** For a row of the sample. It gives `null` where `prepare` throws. */
  lookAhead(cells: string[], line: number): Prepared {
    try {
      const result = this.call(cells, line)
      if (this.prepare === undefined) return result
      const small = result !== null && hasIndexKeys(result) ? Object.assign(makeSparse({}), result) : result
      this.held.set(line, small)
      return small
    } catch (error) {
      this.failure = { line, error }
      return null
    }
  }

  resultFor(cells: string[], line: number): Prepared {
    if (this.failure?.line === line) throw this.failure.error
    const result = this.held.size === 0 ? undefined : this.held.get(line)
    if (result === undefined) return this.call(cells, line)
    this.held.delete(line)
    return result
  }

  private call(texts: string[], line: number): Prepared {
    const cells = this.blankRow(texts.length)
    for (const { key, index } of this.columns) {
      if (index >= texts.length) break
      cells[key] = texts[index] as string
    }
    const { prepare } = this
    const result: unknown = prepare === undefined ? cells : prepare(cells, line)
    if (typeof result === 'object' && !Array.isArray(result) && !isThenable(result)) return result as Prepared
    // Nobody else will handle its rejection.
    if (isThenable(result)) result.then(undefined, ignore)
    const kind = isThenable(result) ? 'a promise' : Array.isArray(result) ? 'a list' : typeof result
    throw new TypeError(`prepare must return the cells, or null to pass over the row. For line ${line} it gave ${kind}`)
  }

  private blankRow(count: number): Cells {
    const isFarShort = count + MOST_FILLED < this.width
    if (!isFarShort && !this.hasIndexKeys) return { ...this.blanks }
    const cells: Cells = isFarShort ? Object.create(this.blanks) : {}
    if (this.hasIndexKeys) makeSparse(cells)
    return Object.assign(cells, isFarShort ? this.blankProperties : this.blanks)
  }
}

function blanksFor(places: Map<string, number>): Cells {
  return Object.fromEntries([...places.keys()].map((key) => [key, '']))
}
