import { EMPTY } from '../bytes.js'

/** When a new piece is joined to leftover bytes, at least this much of it is copied. */
const STRIDE = 512

/**
 * A reader's buffer: the bytes that it has pulled and not consumed, as one contiguous run. No byte is ever overwritten,
 * so a view that was handed out stays valid.
 */
export class ByteWindow {
  /** The window is `buffer` from `at` on. The bytes before `at` were consumed last. */
  buffer: Buffer = EMPTY
  at = 0
  /** The memory behind `buffer` when it is our own, with room to grow. */
  private block: Buffer | undefined = undefined
  /** A piece of which only the first `copied` bytes have been copied into the window. `extend` adds the rest. */
  private piece: Buffer = EMPTY
  private copied = 0
  private seen = 0

  get length(): number {
    return this.buffer.length - this.at
  }

  /** Everything held, in the window or after it. */
  get buffered(): number {
    return this.length + this.piece.length - this.copied
  }

  view(length: number): Buffer {
    const { buffer, at } = this
    return at === 0 && length >= buffer.length ? buffer : buffer.subarray(at, at + length)
  }

  /**
   * Adds a piece. `wanted` is the size that the caller needs in all. The block doubles, so many small pieces take
   * linear time.
   */
  append(piece: Buffer, wanted: number): void {
    const { length } = this
    if (length === 0) {
      this.seen += piece.length
      this.show(piece)
      return
    }
    // If the block has room for `wanted`, copy only what fits. One byte more would mean copying the whole block.
    const room = (this.block?.length ?? 0) - this.buffer.length
    const count = Math.min(piece.length, room >= wanted - length ? room : Math.max(wanted - length, length, STRIDE))
    this.seen += count
    if (count < piece.length) {
      this.piece = piece
      this.copied = count
    }
    let block = this.block
    let end = this.buffer.length
    if (block === undefined || end + count > block.length) {
      // The block grows only with the bytes that have arrived. `wanted` may come from a length that the client has made
      // up.
      block = Buffer.allocUnsafe(Math.max(2 * length + count, Math.min(wanted + STRIDE, this.seen)))
      end = this.buffer.copy(block, 0, this.at)
      this.block = block
      this.at = 0
    }
    this.buffer = block.subarray(0, end + piece.copy(block, end, 0, count))
  }

  /**
   * Adds the uncopied rest of the last piece, and returns false if there is none. Call it before pulling a new piece.
   */
  extend(wanted: number): boolean {
    const { piece, copied, length } = this
    if (piece.length === 0) return false
    this.forgetPiece()
    if (length > copied) {
      this.append(piece.subarray(copied), wanted)
    } else {
      // The leftover bytes have been consumed, so the piece itself can be the window.
      this.show(piece)
      this.at = copied - length
      this.seen += piece.length - copied
    }
    return true
  }

  /** Puts back the bytes that were consumed last. */
  restore(bytes: Buffer): void {
    if (bytes.length <= this.at) this.at -= bytes.length
    else this.show(Buffer.concat([bytes, this.view(this.length)]))
  }

  /** Empties the window and gives all that it held. */
  drain(): Buffer {
    const bytes = this.view(this.length)
    const following = this.piece.subarray(this.copied)
    this.clear()
    return following.length === 0 ? bytes : Buffer.concat([bytes, following])
  }

  clear(): void {
    this.show(EMPTY)
    this.forgetPiece()
  }

  private forgetPiece(): void {
    this.piece = EMPTY
    this.copied = 0
  }

  private show(buffer: Buffer): void {
    this.buffer = buffer
    this.at = 0
    this.block = undefined
  }
}
