import type { Header } from './header.js'
import { filledWidth } from './sample.js'
import { looseTitle, type Titles } from './titles.js'

// Files that were joined repeat their header, and a report may have a second table. Each row is asked whether it is
// such a line, so the first look at it is a quick one.

export class LaterHeaders {
  private readonly header: Header
  private readonly titles: Titles
  private readonly looseTitles: string[]
  private readonly known: Set<string>
  private readonly width: number
  /** How many titles make a row a header. One alone may be data, as `Customer` in a column of roles is. */
  private readonly enough: number
  /** The characters that a header's telling cell may begin and end with. */
  private readonly firsts = new Letters()
  private readonly lasts = new Letters()

  constructor(header: Header, titles: Titles) {
    this.header = header
    this.titles = titles
    this.looseTitles = header.titles.map(looseTitle)
    this.known = new Set(this.looseTitles.filter((title) => title !== ''))
    this.width = filledWidth(header.titles)
    const [required] = titles.required
    this.enough = Math.max(2, required === undefined ? Math.floor((header.places.size || this.width) / 2) + 1 : 0)

    const own =
      required === undefined ? header.titles : [header.titles[header.places.get(required) as number] as string]
    for (const title of [...own, ...(titles.byProperty.get(required as string) ?? [])].map(looseTitle)) {
      this.firsts.add(title.charAt(0), 0)
      this.lasts.add(title.slice(-1), -1)
    }
  }

  /** `repeat` for the header once more, and `moved` for one that has its titles in other places. */
  kindOf(cells: string[]): 'repeat' | 'moved' | undefined {
    const { firsts, lasts } = this
    for (const cell of cells) {
      if (cell === '' || !firsts.has(cell.charCodeAt(0)) || !lasts.has(cell.charCodeAt(cell.length - 1))) continue
      return this.isRepeat(cells) ? 'repeat' : this.isMoved(cells) ? 'moved' : undefined
    }
    return undefined
  }

  private isRepeat(cells: string[]): boolean {
    const { looseTitles, header } = this
    // In a single column, a word that only resembles the title is data.
    if (looseTitles.length === 1) return cells.length === 1 && cells[0] === header.titles[0]
    return cells.length >= this.width && cells.every((cell, index) => looseTitle(cell) === (looseTitles[index] ?? ''))
  }

  private isMoved(cells: string[]): boolean {
    const { titles, header } = this
    const [named, found, elsewhere] = [new Set<string>(), new Set<string>(), new Set<string>()]
    for (const [index, cell] of cells.entries()) {
      const [matches, loose] = [titles.match(cell), looseTitle(cell)]
      if (matches.length === 0 && !this.known.has(loose)) continue
      found.add(loose)
      for (const { name } of matches) named.add(name)
      if (loose === this.looseTitles[index]) continue
      // A record has no properties, so there each title counts.
      if (header.places.size === 0) elsewhere.add(loose)
      for (const { name } of matches) if (header.places.get(name) !== index) elsewhere.add(name)
    }
    // One cell that spells a property which has no column is data.
    const hasMoved = [...elsewhere].some((name) => named.size !== 1 || header.places.has(name))
    return hasMoved && found.size >= this.enough && titles.required.every((name) => named.has(name))
  }
}

/** A set that may say yes by mistake. It has each letter in both cases, and what a title may have around it. */
class Letters {
  private readonly marks = new Uint8Array(256)

  constructor() {
    for (const blank of ' \t\r\n\u00a0_-') this.marks[blank.charCodeAt(0)] = 1
  }

  /** `at` picks the first or the last part of a letter that is written as two, such as `e` and its accent. */
  add(letter: string, at: 0 | -1): void {
    for (const form of [letter, letter.toUpperCase()]) {
      for (const text of [form, form.normalize('NFD')]) this.marks[(text.at(at) ?? ' ').charCodeAt(0) & 0xff] = 1
    }
  }

  has(code: number): boolean {
    return this.marks[code & 0xff] === 1
  }
}
