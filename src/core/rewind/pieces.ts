import { EMPTY } from '../bytes.js'

/** A piece smaller than this is copied into a block, as each Buffer costs about 100 bytes of its own. */
const SMALL = 4096
const BLOCK = 64 * 1024

/** The part of a spool that is in memory: its bytes from `start` to `end`. */
export class Pieces {
  start = 0
  end = 0
  private parts: Buffer[] = []
  /** Where each piece ends. */
  private ends: number[] = []
  /** The unused part of the block that small pieces are copied into. */
  private room: Buffer = EMPTY
  /** True if there is one piece and no other code has a view of it, so that `take` may give it away. */
  private exclusive = false
  /**
   * The same bytes as text, if they were decoded as UTF-8. `take` can then give the Buffer away, and `restore`
   * re-encodes it.
   */
  text: string | undefined = undefined

  /** Views, not to be changed. */
  get list(): Buffer[] {
    this.restore()
    this.exclusive = false
    return this.parts
  }

  get length(): number {
    return this.end - this.start
  }

  add(piece: Buffer, isPrivate = false): void {
    this.exclusive = isPrivate && this.parts.length === 0
    this.end += piece.length
    if (this.parts.length === 0) {
      // Most bodies have one piece. On the first `push`, V8 would allocate room for 17.
      this.parts = [piece]
      this.ends = [this.end]
    } else if (piece.length >= SMALL && piece.length * 2 >= piece.buffer.byteLength) {
      // Only a piece that fills most of its ArrayBuffer is kept as it is. A small view would keep all of that memory
      // alive.
      this.parts.push(piece)
      this.ends.push(this.end)
    } else {
      this.addCopy(piece)
    }
  }

  /** The bytes from `offset` to the end of the piece that holds it. */
  from(offset: number): Buffer {
    const index = this.indexOf(offset)
    const piece = this.list[index] as Buffer
    const count = (this.ends[index] as number) - offset
    return count === piece.length ? piece : piece.subarray(piece.length - count)
  }

  /** All the bytes as one view. The caller must not keep or change it. */
  join(): Buffer {
    this.restore()
    if (this.parts.length > 1) {
      this.parts = [Buffer.concat(this.parts, this.length)]
      this.ends = [this.end]
      this.room = EMPTY
      this.exclusive = true
    }
    return this.parts[0] ?? EMPTY
  }

  /** All the bytes, for the caller to own. Not copying them speeds up a signed JSON request by 5% or more. */
  take(): Buffer {
    this.restore()
    return this.exclusive && this.text ? (this.parts.pop() as Buffer) : Buffer.concat(this.parts, this.length)
  }

  dropBefore(offset: number): void {
    if (offset <= this.start) return
    if (offset >= this.end) {
      this.parts = []
      this.ends = []
      this.room = EMPTY
      this.text = undefined
      this.start = this.end
      return
    }
    const index = this.indexOf(offset)
    this.parts[index] = this.from(offset)
    this.parts.splice(0, index)
    this.ends.splice(0, index)
    this.start = offset
  }

  private restore(): void {
    if (this.text && this.parts.length === 0) this.parts.push(Buffer.from(this.text))
  }

  private addCopy(piece: Buffer): void {
    if (this.room.length < piece.length) {
      // Blocks grow with the body, so that a small one never holds a large block.
      this.room = Buffer.allocUnsafeSlow(Math.max(piece.length, Math.min(this.length, BLOCK)))
    }
    const room = this.room
    const last = this.parts.at(-1) as Buffer
    piece.copy(room)
    this.room = room.subarray(piece.length)
    if (last.buffer === room.buffer && last.byteOffset + last.length === room.byteOffset) {
      this.parts[this.parts.length - 1] = Buffer.from(last.buffer, last.byteOffset, last.length + piece.length)
      this.ends[this.ends.length - 1] = this.end
    } else {
      this.parts.push(room.subarray(0, piece.length))
      this.ends.push(this.end)
    }
  }

  private indexOf(offset: number): number {
    let low = 0
    let high = this.ends.length - 1
    while (low < high) {
      const middle = (low + high) >>> 1
      if ((this.ends[middle] as number) > offset) high = middle
      else low = middle + 1
    }
    return low
  }
}
