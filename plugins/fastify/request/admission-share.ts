import { andThen, ignore } from '../../../src/core/bytes.js'
import { decodeContent, listCodings } from '../../../src/core/decompress/codings.js'
import { BodyError } from '../../../src/core/errors/errors.js'
import type { Admission, AdmissionTicket } from '../../../src/core/limit/admission.js'
import { SMALL_BODY } from '../../../src/core/limit/budget.js'
import type { Spool } from '../../../src/core/rewind/spool.js'
import type { Store } from '../../../src/core/rewind/store.js'
import { arrival } from '../../../src/core/rewind/whole.js'
import { ReaderState } from '../../../src/core/stream/reader-state.js'
import { skip } from '../../../src/core/stream/scan.js'

function abandoned(): BodyError {
  return new BodyError('BODY_TRUNCATED', 'The request ended while its body waited for admission. Send it again.')
}

/**
 * One request's share of `admission.memory`. It has one at most, so it never waits while it holds one. The share ends
 * with the response and the handler, or some time after the response, and no hook has a say in that. A small body
 * takes none, or a stream of small ones could keep a large one out.
 */
export class AdmissionShare {
  private readonly admission: Admission
  private readonly store: Store
  private readonly refuse: (error: Error) => void
  private ticket: AdmissionTicket | undefined = undefined
  private mayWait = true
  private isOver = false
  private timer: NodeJS.Timeout | undefined = undefined

  constructor(admission: Admission, store: Store, refuse: (error: Error) => void) {
    this.admission = admission
    this.store = store
    this.refuse = refuse
  }

  /** What a whole read must wait for, if anything. After the end, only a retained body takes a share again. */
  enter(decoded: boolean, isAnswered: boolean, rangeSize?: number): Promise<void> | undefined {
    const { store, ticket } = this
    if (ticket !== undefined) return ticket.admitted
    if (this.isOver && isAnswered && !store.isRetained) return undefined
    const { size } = store.spool(false)
    return size !== undefined && size <= SMALL_BODY && !store.isEncoded
      ? undefined
      : this.measureAndEnter(decoded, rangeSize)
  }

  /** `isAbandoned` if the client has left, or an error has answered in the handler's place. */
  responseEnded(isAbandoned: boolean, handlerTime: number): void {
    if (isAbandoned && !this.store.isRetained) this.stopWaiting()
    this.timer = setTimeout(() => this.end(), handlerTime).unref()
  }

  end(): void {
    if (this.isOver) return
    clearTimeout(this.timer)
    this.isOver = true
    this.giveBack()
  }

  /** The body is gone. */
  close(): void {
    this.stopWaiting()
    this.giveBack()
  }

  giveBack(): void {
    if (this.ticket === undefined || this.ticket.isWaiting) return
    this.ticket.leave(abandoned)
    this.ticket = undefined
  }

  private stopWaiting(): void {
    this.mayWait = false
    if (this.ticket?.isWaiting) this.ticket.leave(abandoned)
  }

  private async measureAndEnter(decoded: boolean, rangeSize: number | undefined): Promise<void> {
    const size = rangeSize ?? (await this.decodedSize(decoded))
    if (size <= SMALL_BODY || this.store.freed) return
    if (this.ticket === undefined) {
      this.ticket = this.admission.enter(size)
      this.ticket.admitted?.catch((error: BodyError) => error.code === 'BODY_NO_SPACE' && this.refuse(error))
      if (!this.mayWait) this.stopWaiting()
    }
    await this.ticket.admitted
    if (this.isOver && !this.store.isRetained) this.giveBack()
  }

  /** The body arrives in the spool first, so that a slow sender holds no share. */
  private async decodedSize(decoded: boolean): Promise<number> {
    const { store } = this
    const spool = store.spool(decoded)
    spool.pinned = true
    try {
      const size = await arrival(spool)
      if (decoded || !store.isEncoded) return size
      // This decompresses only to count. An error is ignored, as the caller wants the bytes as they were sent.
      const counter = decodeContent(peekReader(spool), listCodings(store.settings.encoding), store.settings)
      await skip(counter, Infinity).catch(ignore)
      return Math.max(size, counter.position)
    } finally {
      spool.pinned = false
    }
  }
}

/** A reader of what a spool holds. Unlike a cursor, it does not use up a body that is not cached. */
function peekReader(spool: Spool): ReaderState {
  let at = 0
  const advance = (piece: Buffer | null): Buffer | null => {
    at += piece?.length ?? 0
    return piece
  }
  return new ReaderState({ origin: undefined, pull: () => andThen(spool.read(at), advance) })
}
