import type { ConversionError } from '../values/conversion-error.js'

// A file writes all its numbers in one of two ways, and so its dates. `0,5` shows the way, and then settles `1,234`.

/** A text as it reads in each of two ways, such as with a decimal point and with a decimal comma. */
export type Readings = readonly [string | undefined, string | undefined]

export type Way = 0 | 1

/** Which of two ways a file has for its numbers, or for its dates. */
export class Convention {
  private way: Way | undefined
  /** Whether `way` also settles a text that can be read in both. */
  private isSure: boolean
  private readonly votes: [number, number] = [0, 0]
  private readonly isStated: boolean
  private readonly twoWays: ConversionError
  private readonly against: readonly [ConversionError, ConversionError]

  constructor(stated: Way | undefined, twoWays: ConversionError, against: readonly [ConversionError, ConversionError]) {
    this.way = stated
    this.isStated = stated !== undefined
    this.isSure = this.isStated
    this.twoWays = twoWays
    this.against = against
  }

  /** The way that holds for every text, if one does. */
  get sureWay(): Way | undefined {
    return this.isSure ? this.way : undefined
  }

  /** Takes a text of the file's start as evidence. The way with more of it wins, and the first in a tie. */
  note([one, other]: Readings): void {
    if (this.isStated || (one === undefined) === (other === undefined)) return
    const way = one === undefined ? 1 : 0
    const { votes } = this
    votes[way]++
    if (votes[way] > votes[way === 0 ? 1 : 0]) this.way = way
    this.isSure = votes.includes(0)
  }

  /**
   * The reading that the file means, or `undefined` for a text that has none. `usual` is the way for a doubtful text in
   * a file that shows no way: with 0, `1.234` is a little more than one.
   */
  choose(readings: Readings, usual?: Way): string | ConversionError | undefined {
    const [one, other] = readings
    if (one === other) return one
    if (one !== undefined && other !== undefined) {
      if (this.isSure) return readings[this.way as Way]
      const hasConflict = !this.votes.includes(0)
      if (usual === undefined || hasConflict || (this.way ?? usual) !== usual) return this.twoWays
      this.way = usual
      return readings[usual]
    }
    // Where the file's start showed nothing, the first text that does show a way rules out the other.
    this.way ??= one === undefined ? 1 : 0
    return readings[this.way] ?? this.against[this.way]
  }
}
