import { EMPTY, type Eventually } from '../bytes.js'
import { BodyError, explainShortage, noSpace } from '../errors/errors.js'
import { belongsInMemory, SMALL_BODY, type StorageSettings } from '../limit/budget.js'
import { withFirstBytes } from '../text/unicode.js'
import { Pieces } from './pieces.js'
import { Reservation } from './reservation.js'
import type { SpoolFile } from './spool-file.js'

/** Where a spool's bytes come from. */
export interface SpoolSource {
  /** The spool's `wantsMore` or `isAwaited` may have changed. */
  demandChanged(): void
  /** The spool could not store what it was given, and has failed. */
  storageFailed(error: Error): void
}

/** The source is paused while more than this waits to be written. */
const BACKLOG = 128 * 1024

/** Larger reads are faster for one body, but 256 KiB add half to the peak memory of a hundred. */
const SPOOL_READ = 64 * 1024

/**
 * The bytes of one body, stored once for any number of readers: in memory, then on disk.
 * It asks its source for more only while somebody waits.
 */
export class Spool {
  /** Whether bytes stay after they are read. If not, there is one reader and it only moves forward. */
  readonly isCached: boolean
  /** The size that the source stated, if it did. */
  declared: number | undefined = undefined
  /** True once all bytes have arrived and are safely stored. */
  ended = false
  failure: { error: unknown } | undefined = undefined
  /** The one cursor that may read an uncached spool. The first to read becomes it. */
  reader: object | undefined = undefined
  /** While true, an uncached spool keeps its bytes, so that admission can measure the body. */
  pinned = false
  /** An uncached spool keeps its first bytes here, as a reader may need the byte-order mark after it has passed it. */
  firstBytes: Buffer = EMPTY
  private readonly settings: StorageSettings
  private readonly source: SpoolSource
  private readonly memory = new Pieces()
  private readonly reservation: Reservation
  private writing = false
  private arrived = false
  private readsAhead = false
  /** The position of the one reader of an uncached spool. */
  private passed = 0
  private waiters: { offset: number; wake: () => void }[] = []

  constructor(settings: StorageSettings, source: SpoolSource, isCached: boolean, declared: number | undefined) {
    this.settings = settings
    this.reservation = new Reservation(settings.budget)
    this.source = source
    this.isCached = isCached
    this.declared = declared
  }

  get received(): number {
    return this.memory.end
  }

  get size(): number | undefined {
    return this.ended ? this.received : this.declared
  }

  /** Whether a reader is waiting on the source, and not on the disk. */
  get isAwaited(): boolean {
    return this.waiters.length > 0 && this.hasRoom
  }

  /** Whether the source should go on. */
  get wantsMore(): boolean {
    return (this.waiters.length > 0 || this.readsAhead) && this.hasRoom
  }

  /** The whole body, if it is complete and in memory. */
  get wholeInMemory(): Pieces | undefined {
    return this.ended && this.memory.start === 0 && this.failure === undefined ? this.memory : undefined
  }

  private get file(): SpoolFile | undefined {
    return this.reservation.file
  }

  private get hasRoom(): boolean {
    if (this.arrived || this.failure !== undefined) return false
    return this.file === undefined || this.memory.length <= BACKLOG
  }

  /** The error for a body of `size` bytes that could not be cached even on an idle server. */
  refusalFor(size: number): BodyError | undefined {
    const { disk } = this.settings.budget
    if (!this.isCached || size <= disk || belongsInMemory(this.settings, size)) return undefined
    const message = `The body is larger than the ${disk} bytes of spool.disk. Send less.`
    return new BodyError('BODY_NO_SPACE', message, { limit: disk, received: size })
  }

  /** Frees the spool if it is garbage collected. Call this when its owner may never call `free`. */
  freeWhenCollected(): void {
    this.reservation.freeWhenCollected(this)
  }

  /** While on, bytes are taken and stored though nobody waits for them. */
  readAhead(on: boolean): void {
    if (on === this.readsAhead) return
    this.readsAhead = on
    this.source.demandChanged()
  }

  /**
   * Stores a piece, and returns whether the source should go on. Pass `isPrivate` if no other code refers to its
   * memory.
   */
  append(piece: Buffer, isPrivate = false): boolean {
    if (this.failure !== undefined) return false
    const memory = this.memory
    // Checked before the readers are woken. They are about to ask for more, and pausing a socket costs system calls.
    const wantedMore = this.wantsMore
    if (piece.length === 0) return wantedMore
    if (this.file === undefined && (this.isCached || this.readsAhead || this.pinned)) this.makeRoom(piece.length)
    if (this.file?.reserve(memory.end + piece.length, this.isSmallWith(piece.length)) === false) {
      this.failToStore(this.refusalFor(memory.end + piece.length) ?? noSpace('the budget in spool.disk is used up'))
      return false
    }
    if (!this.isCached) this.firstBytes = withFirstBytes(this.firstBytes, piece)
    memory.add(piece, isPrivate)
    if (this.file !== undefined && !this.writing) void this.write(this.file)
    this.wake()
    return wantedMore && this.hasRoom
  }

  end(): void {
    this.arrived = true
    if (this.writing || this.failure !== undefined) return
    this.ended = true
    this.wake()
  }

  /** Ends the body with an error. Readers first get the bytes that came before it. */
  fail(error: unknown): void {
    this.failure ??= { error }
    this.wake()
  }

  /** Calls `wake` when the byte at `offset` has arrived, or the body has ended or failed. */
  wait(offset: number, wake: () => void): void {
    if (this.has(offset)) {
      wake()
      return
    }
    const waiter = { offset, wake }
    if (this.waiters.length === 0) this.waiters = [waiter]
    else this.waiters.push(waiter)
    this.source.demandChanged()
  }

  until(offset: number): Promise<void> {
    return new Promise((resolve) => this.wait(offset, resolve))
  }

  cancel(wake: () => void): void {
    this.waiters = this.waiters.filter((waiter) => waiter.wake !== wake)
    this.source.demandChanged()
  }

  /** Whether a read at `offset` can go ahead: the byte has arrived, or the body has ended or failed. */
  has(offset: number): boolean {
    return offset < this.received || this.ended || this.failure !== undefined
  }

  /** Up to `most` bytes at `offset`, or `null` at the end. Call it when `has(offset)`. */
  read(offset: number, most = Infinity): Eventually<Buffer | null> {
    const memory = this.memory
    if (offset >= memory.end || (offset < memory.start && this.file === undefined)) {
      if (this.failure !== undefined) throw this.failure.error
      return null
    }
    if (offset >= memory.start) {
      const piece = memory.from(offset)
      return piece.length > most ? piece.subarray(0, most) : piece
    }
    return this.readFile(Buffer.allocUnsafe(Math.min(SPOOL_READ, most, memory.start - offset)), offset)
  }

  /** A copy of the received bytes from `start` to `end`. */
  async copy(start: number, end: number): Promise<Buffer> {
    if (end <= start) return EMPTY
    const target = Buffer.allocUnsafe(end - start)
    const split = Math.min(Math.max(this.memory.start, start), end)
    for (let at = split; at < end; ) at += this.memory.from(at).copy(target, at - start)
    if (split > start) await this.readFile(target.subarray(0, split - start), start)
    return target
  }

  /** Drops the bytes before `offset`, which the one reader of an uncached spool has consumed. */
  pass(offset: number): void {
    this.passed = offset
    if (this.writing || this.pinned || offset < this.memory.start) return
    void this.reservation.closeFile()
    this.drop(offset)
  }

  /** Gives everything back to the budget. Reads then fail with `reason`, or with an earlier failure. */
  free(reason: { error: unknown }): Promise<void> | undefined {
    this.failure ??= reason
    this.drop(this.received)
    this.wake()
    return this.reservation.free()
  }

  /** If the spool is freed during a read, this throws the reason for that rather than `EBADF`. */
  private async readFile(target: Buffer, offset: number): Promise<Buffer> {
    try {
      return await (this.file as SpoolFile).readInto(target, offset)
    } catch (error) {
      throw this.failure?.error ?? error
    }
  }

  /** Whether the body is small enough, with `count` more bytes, to be served when the budgets are full. */
  private isSmallWith(count: number): boolean {
    const size = Math.max(this.received + count, this.declared ?? 0)
    return size <= SMALL_BODY && this.refusalFor(size) === undefined
  }

  /** Takes memory for `count` more bytes, or opens the file. With both budgets full, a small body overdraws memory. */
  private makeRoom(count: number): void {
    const { reservation, memory } = this
    const size = memory.length + count
    const fits = belongsInMemory(this.settings, size) && reservation.hasMemoryFor(count)
    if (fits || (this.isSmallWith(count) && !reservation.hasDiskFor(size))) {
      reservation.takeMemory(count)
    } else {
      reservation.openFile(memory.start)
      this.freeWhenCollected()
    }
  }

  private drop(offset: number): void {
    const before = this.memory.length
    this.memory.dropBefore(offset)
    this.reservation.returnMemory(before - this.memory.length)
  }

  private async write(file: SpoolFile): Promise<void> {
    const memory = this.memory
    this.writing = true
    try {
      while (memory.length > 0 && this.failure === undefined) {
        const { start, end } = memory
        await file.write([...memory.list], start)
        this.drop(end)
        this.source.demandChanged()
      }
    } catch (error) {
      const isAllInMemory = memory.start === 0 && this.isSmallWith(0)
      if (isAllInMemory && explainShortage((error as Error).cause)) void this.reservation.closeFile()
      else this.failToStore(error as Error)
    }
    this.writing = false
    if (!this.isCached) this.pass(this.passed)
    if (this.arrived) this.end()
  }

  private failToStore(error: Error): void {
    if (this.failure !== undefined) return
    this.source.storageFailed(error)
    void this.free({ error })
  }

  private wake(): void {
    const waiters = this.waiters
    if (waiters.length === 0 || (waiters.length === 1 && !this.has(waiters[0]?.offset as number))) return
    this.waiters = []
    for (const waiter of waiters) {
      if (this.has(waiter.offset)) waiter.wake()
      else this.waiters.push(waiter)
    }
  }
}
