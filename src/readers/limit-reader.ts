import { parseSize, type Size } from '../arguments.js'
import { type Subject, tooLarge } from '../errors/errors.js'
import { WrapperFeed } from '../feeds/wrappers.js'
import { Reader, readerStateOf, type Source } from './reader.js'

/**
 * Gives the first `limit` bytes of a source. If there are more, it then fails with `BODY_TOO_LARGE`.
 * @example await new LimitReader('too long', 3).readAll() // BODY_TOO_LARGE
 */
export class LimitReader extends Reader {
  constructor(source: Source, limit: Size) {
    super(new LimitFeed({ limit: parseSize(limit, 'limit') }, source))
  }
}

export class LimitFeed extends WrapperFeed {
  /** A request's limit can be lowered while it is read. */
  private readonly rules: { readonly limit: number }
  private readonly subject: Subject
  private received = 0

  constructor(rules: { readonly limit: number }, source: Source, subject?: Subject) {
    super(readerStateOf(Reader.from(source)))
    this.rules = rules
    this.subject = subject
  }

  override async pull(): Promise<Buffer | null> {
    if (this.received > this.rules.limit) throw tooLarge(this.rules.limit, this.received, this.subject)
    const piece = await super.pull()
    if (piece === null) return null
    const room = Math.max(0, this.rules.limit - this.received)
    this.received += piece.length
    return piece.length > room ? piece.subarray(0, room) : piece
  }

  /** Unknown for a source that is over the limit, which has no clean end to count to. */
  override remaining(): number | undefined {
    const remaining = super.remaining()
    return remaining !== undefined && this.received + remaining <= this.rules.limit ? remaining : undefined
  }
}
