import { lengthMismatch } from '../errors.js'
import { WrapperFeed } from '../feeds/wrappers.js'
import { type Reader, readerOver, readerStateOf } from './reader.js'

/** `reader`, held to `size` if there is one. `subject` names it in the error. */
export function exactly(reader: Reader, size: number | undefined, subject: string): Reader {
  return size === undefined ? reader : readerOver(new ExactFeed(reader, size, subject))
}

class ExactFeed extends WrapperFeed {
  private readonly size: number
  private readonly subject: string
  private count = 0

  constructor(reader: Reader, size: number, subject: string) {
    super(readerStateOf(reader))
    this.size = size
    this.subject = subject
  }

  override async pull(): Promise<Buffer | null> {
    const piece = await this.next()
    // The final bytes wait for the end: once a client has them, it takes the transfer for complete.
    if (piece !== null && this.count === this.size) await this.next()
    return piece
  }

  override remaining(): number {
    return this.size - this.count
  }

  private async next(): Promise<Buffer | null> {
    const piece = await super.pull()
    this.count += piece?.length ?? 0
    const isWrong = piece === null ? this.count !== this.size : this.count > this.size
    if (isWrong) throw lengthMismatch(this.subject, this.count, this.size)
    return piece
  }
}
