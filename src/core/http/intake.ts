import type { Readable } from 'node:stream'
import { inspect } from 'node:util'
import { BodyError, bodyError, tooLarge, truncated } from '../errors/errors.js'
import type { StorageSettings } from '../limit/budget.js'
import { Checksum } from '../limit/checksum.js'
import { Deadline, type SharedConnection, type Timeouts } from '../limit/deadline.js'
import { Spool, type SpoolSource } from '../rewind/spool.js'
import type { Store } from '../rewind/store.js'
import { takeBacklog } from './backlog.js'
import { type Continue, claimContinue } from './continue.js'
import { detachIntake, endForListeners, takeOver } from './intercept.js'
import { Linger, type Lingers, type LingerTimes } from './linger.js'
import {
  declaredLength,
  onResponseClose,
  type RawRequest,
  type RawResponse,
  unknownTransferCoding,
} from './messages.js'
import { RawStream } from './raw-stream.js'

export interface IntakeSettings extends Timeouts {
  readonly cache: boolean
  readonly linger: LingerTimes
  readonly lingers: Lingers
  readonly deferContinue: boolean
}

/** The framework's side of a request. The plugin's `RequestState` implements it, and the core knows no Fastify. */
export interface IntakeOwner {
  readonly store: Store
  /** Whether the handler is busy with something other than awaiting its reply. */
  readonly isAtWork: boolean
  /** The body has failed while code was reading `request.raw`. That code may never answer the request. */
  rawFailed(error: Error, hasErrorListener: boolean): void
  readonly settings: StorageSettings & { limit: number }
  /** The body has failed in transit. Called before any reader learns of it. */
  refuse(error: Error): void
  /** Whether anybody may read the body after the head of a response with this status. */
  mayRead(status: number): boolean
  /** The response is complete, or its client has left. */
  responseEnded(): void
}

/**
 * The intake takes this many bytes before anybody reads. Pausing a socket for a small body costs more than holding it.
 */
const UNASKED = 16 * 1024

/**
 * Where a request's bytes enter: they are counted, timed and stored here, once, for every consumer. Each protocol has a
 * subclass that knows how to ask for more bytes, and how to get rid of a body that nobody wants.
 */
export abstract class Intake<Raw extends RawRequest = RawRequest, Res extends RawResponse = RawResponse>
  implements SpoolSource
{
  readonly spool: Spool
  rawStream: RawStream | undefined = undefined
  /** Set under the `checksum` option, if the request states a digest. */
  checksum: Checksum | undefined = undefined
  /** No more bytes will come. */
  arrived = false
  /** The response is written, or its client has left. */
  responded = false
  /** Nobody will read any more, so bytes are dropped as they come. */
  discarding = false
  /** True if a serverless host has decompressed the body and left Content-Encoding in place. */
  decodedByHost = false
  protected readonly raw: Raw
  protected readonly res: Res
  protected readonly settings: IntakeSettings
  protected readonly owner: IntakeOwner
  protected paused = false
  /** Set when a response begins before the body has ended, or when a response closes its connection. */
  protected linger: Linger | undefined = undefined
  private readonly continue: Continue | undefined
  private readonly deadline: Deadline

  constructor(raw: Raw, res: Res, settings: IntakeSettings, owner: IntakeOwner, connection?: SharedConnection) {
    this.raw = raw
    this.res = res
    this.settings = settings
    this.owner = owner
    this.spool = new Spool(owner.settings, this, settings.cache, undefined)
    this.continue = raw.headers.expect === undefined ? undefined : this.claimContinue()
    this.deadline = new Deadline(settings, this, connection)
  }

  /** Starts the source. `read` is the request's own `_read`. */
  protected abstract begin(read: Readable['_read']): void
  protected abstract resume(): void
  /** Drops what is left of the body, within bounds, and leaves the connection clean or closed. */
  protected abstract dropRest(): void
  /** Ends the connection or the stream, as the time for the rest of the body has run out. */
  abstract giveUp(): void

  get owesContinue(): boolean {
    return this.continue?.isOwed === true
  }

  /** Whether the response has bytes that the client is yet to take. */
  get isBackedUp(): boolean {
    return this.res.writableLength > 0
  }

  /** Whether the response has told the client that its upload is not wanted. */
  get isDismissed(): boolean {
    return this.res.statusCode >= 400
  }

  /** Called at each tick of a linger, to look for changes that Node has no event for. */
  poll(): void {}

  /** Takes over the request stream. It checks Content-Length against the limit, and stores what has arrived already. */
  open(checksum: Checksum | Error | undefined): void {
    const { raw, res, spool } = this
    if (checksum instanceof Checksum) this.checksum = checksum
    const backlog = takeBacklog(raw)
    if (!this.settings.deferContinue) this.continue?.send()
    spool.declared = declaredLength(raw)
    onResponseClose(raw, res, () => this.responseClosed())
    if (backlog === 'lost') {
      this.arrived = true
      this.lowerLimit(Infinity)
      spool.fail(consumedByHost())
      return
    }
    if (backlog?.fromHost) {
      const size = backlog.pieces[0]?.length
      this.decodedByHost = spool.declared !== undefined && spool.declared !== size
      spool.declared = size
    }
    const read = takeOver(raw, this)
    this.lowerLimit(Infinity)
    const refusal = unknownTransferCoding(raw.headers['transfer-encoding']) ?? spool.refusalFor(spool.declared ?? 0)
    if (refusal !== undefined) this.fail(refusal)
    if (checksum instanceof Error) this.fail(checksum)
    else if (spool.declared === 0) this.verify()
    for (const piece of backlog?.pieces ?? []) this.receive(piece)
    if (backlog?.ended) this.receiveEnd()
    this.begin(read)
  }

  /** Lowers the limit, and refuses at once a body that is known to be over it. */
  lowerLimit(limit: number): void {
    const { settings } = this.owner
    const size = this.spool.declared ?? this.spool.received
    if (limit < settings.limit) settings.limit = limit
    if (size > settings.limit) this.fail(tooLarge(settings.limit, size))
  }

  /** Counts and stores one piece. Returns false to pause the source, as `Readable.push` does. */
  receive(piece: Buffer, isPrivate = false): boolean {
    const { spool } = this
    this.linger?.touch()
    if (this.discarding) return true
    if (piece.length === 0) return !this.paused
    const { limit } = this.owner.settings
    const received = spool.received + piece.length
    this.deadline.earn(piece.length)
    if (this.checksum !== undefined && spool.failure === undefined) {
      this.checksum.update(piece)
      // The last piece of a wrong body is not stored. With it, an upstream would have a whole request.
      if (received >= (spool.declared ?? Infinity)) this.verify()
    }
    const allowed = received > limit ? piece.subarray(0, limit - spool.received) : piece
    const wanted = spool.append(allowed, isPrivate)
    if (received > limit) this.fail(tooLarge(limit, received))
    else if (received > (spool.declared ?? Infinity)) this.fail(longerThanDeclared(received, spool.declared as number))
    if (!spool.isAwaited) this.deadline.stop()
    this.paused = !wanted && (received >= UNASKED || spool.failure !== undefined)
    return !this.paused
  }

  receiveEnd(): void {
    const { spool } = this
    if (this.arrived) return
    this.arrived = true
    this.deadline.stop()
    if (spool.received < (spool.declared ?? 0)) {
      this.cut()
    } else {
      this.verify()
      spool.end()
    }
  }

  private verify(): void {
    const mismatch = this.spool.failure === undefined ? this.checksum?.verify() : undefined
    if (mismatch !== undefined) this.fail(mismatch)
  }

  /** Called for each `_read` of `request.raw`. */
  feedRaw(): void {
    this.rawStream ??= new RawStream(this.raw, this.owner, () => this.beforeRawDestroyed())
    void this.rawStream.read()
  }

  demandChanged(): void {
    const { spool } = this
    if (spool.isAwaited) this.deadline.start()
    else this.deadline.stop()
    if (!spool.wantsMore) return
    this.continue?.send()
    this.unpause()
  }

  storageFailed(error: Error): void {
    this.fail(error)
    this.owner.store.giveUpRoom(error)
  }

  timedOut(): void {
    const { timeout, minRate } = this.settings
    const { received } = this.spool
    const pace = `It must not stall for ${timeout} ms${minRate > 0 ? `, or fall below ${minRate} bytes a second` : ''}`
    this.fail(
      bodyError('BODY_TIMEOUT', { fault: `came too slowly, after ${received} bytes`, advice: pace }, { received }),
    )
  }

  /** Called just before a response begins. Returns true if the response should have `Connection: close`. */
  beforeResponse(_closes: boolean): boolean {
    if (!this.arrived) this.beginLinger()
    return false
  }

  /** Whether the response must wait for that of an earlier request on its connection. */
  get isQueued(): boolean {
    return false
  }

  /** Whether a later request is running on the same connection, which must therefore stay open. */
  get isFollowed(): boolean {
    return false
  }

  /** Called when the store has freed the body. The rest of the upload is discarded. */
  close(): void {
    this.deadline.stop()
    if (this.arrived) detachIntake(this.raw)
    if (this.rawStream === undefined && this.spool.ended) endForListeners(this.raw)
    this.discard()
  }

  /** Keeps the bytes out of a `console.log` of the request. */
  [inspect.custom](): string {
    return '[Intake]'
  }

  /** `request.raw` is about to be destroyed with an error. */
  beforeRawDestroyed(): void {}

  protected responseClosed(): void {
    if (this.responded) return
    this.responded = true
    this.owner.responseEnded()
  }

  protected beginLinger(): void {
    if (this.linger !== undefined) return
    const linger = new Linger(this, this.owner, this.settings.linger, this.settings.lingers)
    this.linger = linger
    this.res.on('drain', () => linger.drained())
  }

  /** The client has gone before the end of its body. */
  protected cut(cause?: unknown): void {
    this.arrived = true
    if (this.spool.failure === undefined) this.fail(truncated(this.spool.received, this.spool.declared, { cause }))
  }

  fail(error: Error): void {
    if (this.spool.failure !== undefined) return
    this.deadline.stop()
    this.owner.refuse(error)
    this.spool.fail(error)
  }

  discard(): void {
    this.discarding = true
    this.dropRest()
    if (!this.arrived) this.unpause()
  }

  private unpause(): void {
    if (!this.paused) return
    this.paused = false
    this.resume()
  }

  /**
   * A client that sent its body without waiting gets a 100 too. Node closes the connection of a request that got none.
   */
  private claimContinue(): Continue | undefined {
    const { spool } = this
    const isWanted = (status: number): boolean =>
      this.isFollowed ||
      (spool.failure === undefined && (this.arrived || spool.received > 0 || this.owner.mayRead(status)))
    return claimContinue(this.raw, this.res, isWanted)
  }
}

function longerThanDeclared(received: number, expected: number): BodyError {
  const message = `The body is longer than its Content-Length of ${expected}. Correct the header.`
  return new BodyError('BODY_LENGTH_MISMATCH', message, { received, expected, statusCode: 400 })
}

function consumedByHost(): BodyError {
  return new BodyError(
    'BODY_CONSUMED',
    'The request stream was read before fastify-body-reader saw it, and its bytes are not on rawBody. ' +
      "Turn off the host's body parser, or register this plugin before the hook that reads the stream.",
  )
}
