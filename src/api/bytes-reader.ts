import { toBuffer } from '../core/bytes.js'
import { BytesFeed } from '../core/stream/sources.js'
import { decodeStrictly, UTF8 } from '../core/text/unicode.js'
import { readerStateOf } from './reader.js'
import { SeekableReader } from './seekable-reader.js'

/**
 * A seekable reader over bytes, which are not copied, or over a string, which is encoded once as UTF-8.
 * @example await new BytesReader('abcdef').readAt(1, 2) // The bytes of 'bc'
 */
export class BytesReader extends SeekableReader {
  readonly #feed: BytesFeed

  constructor(input: string | Uint8Array) {
    const feed = new BytesFeed(toBuffer(input, 'input'))
    super(feed)
    this.#feed = feed
  }

  /**
   * Starts again over `next`, even after `close()`. Calls that are still pending finish on the old input.
   * @example new BytesReader('one').reset('two')
   */
  reset(next: string | Uint8Array): void {
    const bytes = toBuffer(next, 'next')
    const state = readerStateOf(this)
    void state.run(() => {
      this.#feed.bytes = bytes
      this.#feed.moveTo(0)
      state.reopen()
    })
  }

  /**
   * The whole input as UTF-8 text, wherever the position is.
   * @example new BytesReader('one').toString() // 'one'
   */
  override toString(): string {
    return decodeStrictly(UTF8, this.#feed.bytes, { start: 0 })
  }
}
