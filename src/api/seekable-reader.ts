import { badValue, checkCount } from '../core/arguments.js'
import { andThen, type Eventually } from '../core/bytes.js'
import type { SeekableFeed } from '../core/stream/feed.js'
import { closed } from '../core/stream/reader-state.js'
import { Reader, readerStateOf } from './reader.js'

export type Whence = 'start' | 'current' | 'end'

export let seekableOver: (feed: SeekableFeed) => SeekableReader

/**
 * A reader that can move. It stays open at its end, so that it can be rewound.
 * @example await request.content.reader().seek(-22, 'end')
 */
export class SeekableReader extends Reader {
  readonly #feed: SeekableFeed

  static {
    seekableOver = (feed) => new SeekableReader(feed)
  }

  protected constructor(feed: SeekableFeed) {
    super(feed, true)
    this.#feed = feed
  }

  /** The bytes in the whole source, or `undefined` while that is unknown. */
  get size(): number | undefined {
    return this.#feed.size()
  }

  /**
   * Moves, and gives the new position. Past the end, reads give `null`.
   * From the `'end'` of a source of unknown size, it waits for that end.
   * @example await content.reader().seek(-22, 'end')
   */
  seek(offset: number, whence: Whence = 'start'): Promise<number> {
    if (!Number.isSafeInteger(offset)) throw new RangeError(badValue('offset', 'a whole number', offset))
    if (whence !== 'start' && whence !== 'current' && whence !== 'end') {
      throw new TypeError(badValue('whence', "'start', 'current' or 'end'", whence))
    }
    const state = readerStateOf(this)
    const target = (origin: number): number => checkCount(origin + offset, 'The position to seek to')
    const knownOrigin = { start: 0, current: state.idle ? this.position : undefined, end: this.size }[whence]
    if (knownOrigin !== undefined) target(knownOrigin)

    return this.#whileOpen(() => {
      const origin = whence === 'end' ? this.#feed.measure() : { start: 0, current: state.position }[whence]
      return andThen(origin, (from) => {
        const position = target(from)
        const ahead = position - state.position
        if (ahead >= 0 && ahead <= state.window.length) {
          state.advance(ahead)
          if (ahead > 0) state.seeks++
        } else {
          this.#feed.moveTo(position, state.position)
          state.restart(position)
        }
        return position
      })
    })
  }

  /**
   * Goes back to byte 0.
   * @example await content.reader().rewind()
   */
  async rewind(): Promise<void> {
    await this.seek(0)
  }

  /**
   * Up to `length` bytes at `offset`, leaving the position alone. Fewer only at the end.
   * @example const magic = await content.reader().readAt(0, 4)
   */
  readAt(offset: number, length: number): Promise<Buffer> {
    checkCount(offset, 'offset')
    checkCount(length, 'length')
    return this.#whileOpen(() => this.#feed.slice(offset, length))
  }

  #whileOpen<T>(step: () => Eventually<T>): Promise<T> {
    const state = readerStateOf(this)
    return state.run(() => {
      if (state.closed) throw closed()
      return state.filling === undefined ? step() : state.filling.then(step)
    })
  }
}
