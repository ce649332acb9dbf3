import type { Shape } from '../values/shape.js'
import type { Dialect } from './options.js'

/** A longer text is no title. The limit also bounds `normalize()`, whose time grows with the square of the length. */
const LONGEST_TITLE = 1024

/** A title without what makes no difference to it: `Unit price` and `unit_price` both give `unitprice`. */
export function looseTitle(title: string): string {
  const loose = title.toLowerCase().replace(/[\s_-]+/g, '')
  return loose.length > LONGEST_TITLE || !/[^\0-\x7f]/.test(loose) ? loose : loose.normalize()
}

/** A property that a title may stand for. */
export interface Match {
  readonly name: string
  /** The title as the app has written it. */
  readonly title: string
  /** Of two columns for one property, the one with the lower rank wins. */
  readonly rank: number
  /** Whether the option `titles` says so, and not the schema. */
  readonly isStated: boolean
}

const NONE: readonly Match[] = []

/** The titles that the columns of one schema may have. */
export class Titles {
  /** For each property that has a column, its titles. */
  readonly byProperty: Map<string, readonly string[]> = new Map()
  /** The properties that a header must name. */
  readonly required: readonly string[]
  private readonly exact = new Map<string, Match[]>()
  private readonly loose = new Map<string, Match[]>()
  /** The names and titles that the option `titles` has replaced. */
  private readonly replaced = new Set<string>()

  constructor({ properties, required }: Shape, stated: Dialect['titles'] = {}) {
    for (const [name, { title = name }] of properties) {
      const given = Object.hasOwn(stated, name) ? stated[name] : undefined
      const titles = given === undefined ? [...new Set([title, name])] : [given].flat()
      if (titles.length > 0) this.byProperty.set(name, titles)
      if (given !== undefined) this.replaced.add(looseTitle(name)).add(looseTitle(title))
      for (const [place, text] of titles.entries()) {
        const isStated = given !== undefined
        // Properties may share a schema, and so its title. Each still has its own name.
        if (isStated || text === name || !properties.has(text))
          note(this.exact, text.trim(), { name, title: text, rank: isStated ? 2 * place : 0, isStated })
        note(this.loose, looseTitle(text), { name, title: text, rank: isStated ? 2 * place + 1 : 0, isStated })
      }
    }
    this.required = [...required].filter((name) => this.byProperty.has(name))
  }

  /** A property that has the very title comes ahead of those that only resemble it. */
  match(title: string): readonly Match[] {
    return this.exact.get(title.trim()) ?? this.loose.get(looseTitle(title)) ?? NONE
  }

  /** For each property in the option `titles`, the title of its list that the header has. */
  labelsIn({
    places,
    titles,
  }: {
    places: ReadonlyMap<string, number>
    titles: readonly string[]
  }): Map<string, string> {
    const labels = new Map<string, string>()
    for (const [name, index] of places) {
      const match = this.match(titles[index] as string).find((one) => one.name === name && one.isStated)
      if (match !== undefined) labels.set(name, match.title)
    }
    return labels
  }

  isReplaced(title: string): boolean {
    return this.replaced.has(looseTitle(title))
  }
}

function note(matches: Map<string, Match[]>, key: string, match: Match): void {
  const known = matches.get(key) ?? []
  if (key !== '' && !known.some(({ name }) => name === match.name)) matches.set(key, [...known, match])
}
