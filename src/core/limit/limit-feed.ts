import { type Subject, tooLarge } from '../errors/errors.js'
import type { ReaderState } from '../stream/reader-state.js'
import { WrapperFeed } from '../stream/wrappers.js'

/** Passes on the first `limit` bytes of another reader, and then fails with `BODY_TOO_LARGE` if there are more. */
export class LimitFeed extends WrapperFeed {
  /** An object, because `request.limitBody` can lower the limit while the body is being read. */
  private readonly settings: { readonly limit: number }
  private readonly subject: Subject
  private received = 0

  constructor(source: ReaderState, settings: { readonly limit: number }, subject?: Subject) {
    super(source)
    this.settings = settings
    this.subject = subject
  }

  override async pull(): Promise<Buffer | null> {
    if (this.received > this.settings.limit) throw tooLarge(this.settings.limit, this.received, this.subject)
    const piece = await super.pull()
    if (piece === null) return null
    const room = Math.max(0, this.settings.limit - this.received)
    this.received += piece.length
    return piece.length > room ? piece.subarray(0, room) : piece
  }

  /** Unknown for a source that is over the limit, because its read ends in an error. */
  override remaining(): number | undefined {
    const remaining = super.remaining()
    return remaining !== undefined && this.received + remaining <= this.settings.limit ? remaining : undefined
  }
}
