import { ignore } from '../bytes.js'
import { decodeContent, listCodings } from '../decompress/codings.js'
import { BodyError } from '../errors/errors.js'
import { type FormLimits, STRICT_JSON } from '../format-settings.js'
import type { Budget, StorageSettings } from '../limit/budget.js'
import { LimitFeed } from '../limit/limit-feed.js'
import type { TextSettings } from '../stream/origin.js'
import { ReaderState } from '../stream/reader-state.js'
import { type ByteRange, Cursor } from './cursor.js'
import { Pump } from './pump.js'
import { Spool } from './spool.js'

/** A body's labels, its limit and its budget. */
export interface BodySettings extends TextSettings, StorageSettings {
  /** The Content-Encoding. */
  readonly encoding: string | undefined
  readonly limit: number
  /** The limits that its route has for a form. */
  readonly formLimits?: FormLimits | false
}

/** The code that made a store and fills its spool: a request, a download or `Content.from`. */
export interface StoreOwner {
  /** The advice in the message of `BODY_RELEASED`. */
  readonly releaseAdvice: string
  decodingFailed(error: unknown): void
  /** Returns a promise if a whole read must wait for admission. `size` is given when only one part is read. */
  admit?(decoded: boolean, size?: number): Promise<void> | undefined
  /** A `stream()` over the body has failed. */
  streamFailed?(error: Error, hasErrorListener: boolean): void
  /** The store has given up its bytes, so their source can go too. */
  freed(): Promise<void> | undefined
}

/**
 * One body, as sent and decompressed, and its lifetime. A read can begin until the creator has called `release` and
 * each `retain` has ended. After that, the bytes are freed when the last read ends.
 */
export class Store {
  readonly settings: BodySettings
  /** Counts each step of each read. Timers compare it to tell a read that is moving from one that has stalled. */
  steps = 0
  freed = false
  /** True if the decoded body comes from a preParsing hook's stream, which reads the raw one. */
  isReplaced = false
  private readonly raw: Spool
  private readonly owner: StoreOwner
  private decoded: Pump | undefined = undefined
  private decodedEncoding: string | undefined = undefined
  private isHeldByCreator = true
  private retains = 0
  private reads = 0

  constructor(raw: Spool, settings: BodySettings, owner: StoreOwner) {
    this.raw = raw
    this.settings = settings
    this.owner = owner
  }

  get released(): boolean {
    return !this.isHeldByCreator && this.retains === 0
  }

  get isRetained(): boolean {
    return this.retains > 0
  }

  get isBeingRead(): boolean {
    return this.reads > 0
  }

  /** Whether the decoded body differs from the one that was sent. */
  get isEncoded(): boolean {
    const { encoding } = this.settings
    return this.isReplaced || (encoding !== undefined && listCodings(encoding).length > 0)
  }

  /** The decoded body, as far as anybody has asked for it. */
  get decodedSoFar(): Spool | undefined {
    return this.decoded?.spool
  }

  spool(decoded: boolean): Spool {
    if (!decoded) return this.raw
    const { encoding } = this.settings
    // A hook may have changed Content-Encoding since an earlier read.
    if (this.decoded === undefined || (encoding !== this.decodedEncoding && !this.isReplaced)) {
      this.decode(new ReaderState(new Cursor(this.raw)), encoding)
    }
    return (this.decoded as Pump).spool
  }

  range(decoded: boolean): ByteRange {
    return { spool: this.spool(decoded), start: 0, end: Infinity, settings: this.settings }
  }

  /** Takes the decoded body from `source`, which has taken over the raw one. */
  decodeFrom(source: ReaderState, encoding: string | undefined): void {
    if (this.decoded !== undefined) return
    this.isReplaced = true
    this.decode(source, encoding)
  }

  /** Keeps the body readable until the returned function is called. Call that only once. */
  retain(): () => void {
    this.checkOwned()
    this.retains++
    return () => {
      this.retains--
      this.freeIfUnused()
    }
  }

  admit(decoded: boolean, size?: number): Promise<void> | undefined {
    return this.owner.admit?.(decoded, size)
  }

  streamFailed(error: Error, hasErrorListener: boolean): boolean {
    this.owner.streamFailed?.(error, hasErrorListener)
    return this.owner.streamFailed !== undefined
  }

  /** Ends the creator's hold on the body. */
  release(): Promise<unknown> | undefined {
    this.isHeldByCreator = false
    return this.freeIfUnused()
  }

  beginRead(): void {
    this.checkOwned()
    this.reads++
    this.steps++
  }

  endRead(): void {
    this.reads--
    this.freeIfUnused()
  }

  /** Gives up the bytes now, whoever still wants them. */
  free(): Promise<unknown> | undefined {
    if (this.freed) return undefined
    this.freed = true
    const reason = this.raw.failure ?? new Released(this.owner.releaseAdvice)
    const decodedClosing = this.freeDecoded(reason)
    const rawClosing = this.raw.free(reason)
    const sourceClosing = this.owner.freed()
    return (decodedClosing ?? rawClosing ?? sourceClosing) && Promise.all([decodedClosing, rawClosing, sourceClosing])
  }

  /**
   * Frees both spools, raw and decoded, when one has found no room. The body has failed, and other bodies need the
   * room.
   */
  giveUpRoom(error: unknown): void {
    void this.decoded?.spool.free({ error })
    void this.raw.free({ error })
  }

  private freeIfUnused(): Promise<unknown> | undefined {
    return this.released && this.reads === 0 ? this.free() : undefined
  }

  checkOwned(): void {
    if (this.released) throw new Released(this.owner.releaseAdvice).error
  }

  private decode(source: ReaderState, encoding: string | undefined): void {
    const { settings } = this
    void this.freeDecoded(new Released('Its Content-Encoding has been changed.'))
    this.decodedEncoding = encoding
    this.decoded = new Pump(decodeContent(source, listCodings(encoding), settings), {
      settings,
      isCached: this.raw.isCached,
      onFailure: (error) => this.owner.decodingFailed(error),
    })
  }

  private freeDecoded(reason: { error: unknown }): Promise<unknown> | undefined {
    return this.decoded && Promise.all([this.decoded.spool.free(reason), this.decoded.stop()])
  }
}

/** A store that caches `source` as it is read. `size` is the size that the source must have. */
export function storeFrom(source: ReaderState, settings: BodySettings, size?: number): Store {
  const reader = new ReaderState(new LimitFeed(source, settings))
  const pump = new Pump(reader, { settings, isCached: true, size: size ?? reader.remaining })
  return new Store(pump.spool, settings, {
    releaseAdvice: 'Call release() after the last read.',
    decodingFailed: ignore,
    freed: () => pump.stop(),
  })
}

/** A store with no bytes, which has ended or has failed. */
export function emptyStore(budget: Budget, failure: BodyError | undefined, type?: string): Store {
  const settings = { type, encoding: undefined, limit: 0, budget, json: STRICT_JSON }
  const spool = new Spool(settings, { demandChanged: ignore, storageFailed: ignore }, true, undefined)
  if (failure === undefined) spool.end()
  else spool.fail(failure)
  return new Store(spool, settings, { releaseAdvice: '', decodingFailed: ignore, freed: () => undefined })
}

/**
 * The reason why a freed spool cannot be read. Its error is made on demand, as a stack trace is slow and seldom needed.
 */
class Released {
  private readonly advice: string

  constructor(advice: string) {
    this.advice = advice
  }

  get error(): BodyError {
    return new BodyError('BODY_RELEASED', `The body has been released. ${this.advice}`)
  }
}
