import { ignore } from '../../../src/bytes.js'
import type { Admission, Ticket } from '../../../src/content/admission.js'
import { decodeContent, listCodings } from '../../../src/content/codings.js'
import { Cursor } from '../../../src/content/cursor.js'
import type { Store } from '../../../src/content/store.js'
import { arrival } from '../../../src/content/whole.js'
import { BodyError } from '../../../src/errors.js'
import { readerOver } from '../../../src/readers/reader.js'

/** A body of up to this size never waits, and is not counted, or a stream of them could keep a large one out. */
const SMALL = 64 * 1024

function clientLeft(): BodyError {
  return new BodyError('BODY_TRUNCATED', 'The client left while its body waited for admission. Send it again.')
}

/** One request's dealings with the ceiling on whole bodies. It has one share at most, so it never waits while it holds one. */
export class RequestAdmission {
  private readonly admission: Admission
  private readonly store: Store
  private readonly refuse: (error: Error) => void
  private ticket: Ticket | undefined = undefined
  private mayWait = true

  constructor(admission: Admission, store: Store, refuse: (error: Error) => void) {
    this.admission = admission
    this.store = store
    this.refuse = refuse
  }

  /** What a whole read must wait for, if anything. */
  enter(decoded: boolean): Promise<void> | undefined {
    const { store, ticket } = this
    if (ticket !== undefined) return ticket.admitted
    const { size } = store.spool(false)
    return size !== undefined && size <= SMALL && !store.isEncoded ? undefined : this.measureAndEnter(decoded)
  }

  /** Nobody waits for the answer any more. */
  stopWaiting(): void {
    this.mayWait = false
    if (this.ticket?.isWaiting) this.ticket.leave(clientLeft)
  }

  /** A read of a body that outlives its request takes a new share. */
  giveBack(): void {
    if (this.ticket === undefined || this.ticket.isWaiting) return
    this.ticket.leave(clientLeft)
    this.ticket = undefined
  }

  private async measureAndEnter(decoded: boolean): Promise<void> {
    const size = await this.decodedSize(decoded)
    if (size <= SMALL || this.store.freed) return
    if (this.ticket === undefined) {
      this.ticket = this.admission.enter(size)
      this.ticket.admitted?.catch((error: BodyError) => error.code === 'BODY_NO_SPACE' && this.refuse(error))
      if (!this.mayWait) this.stopWaiting()
    }
    await this.ticket.admitted
  }

  /** The body arrives in the spool first, so that a slow sender holds no share. */
  private async decodedSize(decoded: boolean): Promise<number> {
    const { store } = this
    const spool = store.spool(decoded)
    if (!spool.keeps) spool.readAhead(true)
    const size = await arrival(spool)
    if (decoded || !spool.keeps || !store.isEncoded) return size
    // Only to count: whoever wants the bytes as sent may not care whether they can be decoded.
    const counter = decodeContent(readerOver(new Cursor(spool)), listCodings(store.rules.encoding), store.rules)
    await counter.skip(Infinity).catch(ignore)
    return Math.max(size, counter.position)
  }
}
