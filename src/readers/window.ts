import { EMPTY } from '../bytes.js'

/** The least that is joined to leftover bytes at a time. */
const STRIDE = 64 * 1024

/**
 * The bytes that a reader has pulled but not consumed, in one run.
 * A byte is never overwritten, so views that were handed out stay true.
 */
export class ByteWindow {
  /** The window is `buffer` from `at` on. What lies before `at` was consumed last. */
  buffer: Buffer = EMPTY
  at = 0
  /** The memory behind `buffer` when it is our own, with room to grow. */
  #block: Buffer | undefined
  /** The part of a large piece that was not worth copying yet. It follows the window. */
  #spare: Buffer = EMPTY
  #seen = 0

  get length(): number {
    return this.buffer.length - this.at
  }

  /** Everything held, in the window or after it. */
  get held(): number {
    return this.length + this.#spare.length
  }

  view(length: number): Buffer {
    return this.buffer.subarray(this.at, this.at + length)
  }

  /** Adds a piece, on the way to `wanted` bytes in all. Growth is geometric, so any cutting takes linear time. */
  append(piece: Buffer, wanted: number): void {
    const { length } = this
    if (length === 0) {
      this.#seen += piece.length
      this.#show(piece)
      return
    }
    const count = Math.min(piece.length, Math.max(wanted - length, STRIDE))
    this.#seen += count
    if (count < piece.length) this.#spare = piece.subarray(count)
    let block = this.#block
    let end = this.buffer.length
    if (block === undefined || end + count > block.length) {
      // Room for all that is wanted, but only once the source has shown that it has that much.
      block = Buffer.allocUnsafe(Math.max(2 * length + count, Math.min(wanted + STRIDE, this.#seen)))
      end = this.buffer.copy(block, 0, this.at)
      this.#block = block
      this.at = 0
    }
    this.buffer = block.subarray(0, end + piece.copy(block, end, 0, count))
  }

  /** Hands over what follows the window, to be appended before anything new is pulled. */
  takeSpare(): Buffer | undefined {
    const spare = this.#spare
    this.#spare = EMPTY
    return spare.length === 0 ? undefined : spare
  }

  /** Puts back the bytes that were consumed last. */
  restore(bytes: Buffer): void {
    if (bytes.length <= this.at) this.at -= bytes.length
    else this.#show(Buffer.concat([bytes, this.view(this.length)]))
  }

  /** Empties the window and gives all that it held. */
  drain(): Buffer {
    const bytes = this.view(this.length)
    const spare = this.#spare
    this.clear()
    return spare.length === 0 ? bytes : Buffer.concat([bytes, spare])
  }

  clear(): void {
    this.#show(EMPTY)
    this.#spare = EMPTY
  }

  #show(buffer: Buffer): void {
    this.buffer = buffer
    this.at = 0
    this.#block = undefined
  }
}
