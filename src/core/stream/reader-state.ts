import { andThen, type Eventually, ignore } from '../bytes.js'
import { BodyError } from '../errors/errors.js'
import type { Feed } from './feed.js'
import { Origin, PlainText } from './origin.js'
import { overdueTurn } from './turns.js'
import { ByteWindow } from './window.js'
import type { TakeFeed } from './wrappers.js'

/** Reading the clock costs about as much as reading a short line, so `paceOften` does it once in this many calls. */
const CALLS_PER_LOOK = 32

/**
 * The state of a reader, and the one place where its contract is enforced: calls run in order, bytes come before
 * the end or the error that follows them, and both of those stick.
 */
export class ReaderState {
  readonly window: ByteWindow = new ByteWindow()
  readonly feed: Feed
  position = 0
  closed = false
  borrower: TakeFeed | undefined = undefined
  /** The feed's origin, or a copy of it if this reader's bytes begin with their own byte-order mark. */
  origin: Origin
  /** Counts seeks. `lines()` compares it, to start its line numbers again after a seek. */
  seeks = 0
  /** A pull that `fillWithin` has stopped waiting for. Its bytes still go into the window when they arrive. */
  filling: Promise<void> | undefined = undefined
  /** For `unread`: the bytes that `readByte` or `readRune` returned last, and the position after them. */
  last: { bytes: Buffer; end: number } | undefined = undefined
  /** A seekable reader keeps its source open at the end, as it can be rewound. */
  private readonly seekable: boolean
  /** Set if the feed has no origin, as a stream's has not. This reader then records the first bytes itself. */
  private readonly plainText: PlainText | undefined
  private ended = false
  private failure: { error: unknown } | undefined = undefined
  private released: Promise<unknown> | undefined = undefined
  private interrupt: ((error: unknown) => void) | undefined = undefined
  private queue: Promise<void> | undefined = undefined
  private queued = 0
  private calls = 0

  constructor(feed: Feed, seekable = false) {
    this.feed = feed
    this.seekable = seekable
    this.plainText = feed.origin === undefined ? new PlainText() : undefined
    this.origin = feed.origin ?? new Origin(this.plainText as PlainText)
  }

  get idle(): boolean {
    return this.queue === undefined
  }

  get isUnread(): boolean {
    return this.position === 0 && this.window.buffered === 0 && this.idle && !this.closed && this.failure === undefined
  }

  get remaining(): number | undefined {
    const unpulled = this.ended ? 0 : this.feed.remaining?.()
    return unpulled === undefined ? undefined : unpulled + this.window.buffered + (this.borrower?.unconsumed ?? 0)
  }

  /** Runs `step` after the calls before it: at once, if there are none. */
  run<T>(step: () => Eventually<T>): Promise<T> {
    if (this.queue !== undefined) return this.track(this.queue.then(() => this.enter(step)))
    try {
      const result = this.enter(step)
      if (result instanceof Promise) return this.track(result)
      const pause = this.paceOften()
      return pause === undefined ? Promise.resolve(result) : pause.then(() => result)
    } catch (error) {
      return Promise.reject(this.origin.mapError(error))
    }
  }

  /** From 1 to `max` bytes, or `null` at the end. This is `Reader.read`. */
  read(max = Infinity): Promise<Buffer | null> {
    return this.run(() => this.readPiece(max))
  }

  /** The next `count` bytes, without consuming them. This is `Reader.peek`. */
  peek(count: number): Promise<Buffer> {
    return this.run(() => andThen(this.fill(count), () => this.window.view(count)))
  }

  /** `read`, for a step that is already running inside `run`. */
  readPiece(max: number): Eventually<Buffer | null> {
    return andThen(this.fill(1), (filled) => (filled ? this.consume(max) : null))
  }

  /** Pulls until the window has `count` bytes. Gives false if the source ends first, and throws if it fails. */
  fill(count: number): Eventually<boolean> {
    if (this.window.length >= count) return true
    return this.filling === undefined
      ? this.pullUntil(this.position + count)
      : this.filling.then(() => this.fill(count))
  }

  /** As `fill`, but it gives `undefined` for a failure, which the next `fill` throws. */
  tryFill(count: number): Promise<boolean | undefined> {
    return Promise.resolve(this.fill(count)).catch(() => undefined)
  }

  /** As `tryFill`, but it also gives `undefined` after `time` milliseconds. */
  async fillWithin(count: number, time: number): Promise<boolean | undefined> {
    const filled = this.tryFill(count)
    let timer: NodeJS.Timeout | undefined
    const late = new Promise<'late'>((resolve) => {
      timer = setTimeout(resolve, time, 'late')
    })
    const result = await Promise.race([filled, late])
    clearTimeout(timer)
    if (result !== 'late') return result
    this.filling = filled.then(() => {
      this.filling = undefined
    })
    return undefined
  }

  /**
   * Returns a promise if a long loop should now yield to the event loop. A stored body stays alive during the pause.
   */
  pace(): Promise<void> | undefined {
    return overdueTurn()?.then(this.hold())
  }

  /** `pace`, for a loop of very short steps. */
  paceOften(): Promise<void> | undefined {
    return ++this.calls % CALLS_PER_LOOK === 0 ? this.pace() : undefined
  }

  /** Takes up to `count` bytes from the window. */
  consume(count: number): Buffer {
    const bytes = this.window.view(count)
    this.advance(bytes.length)
    return bytes
  }

  advance(count: number): void {
    this.window.at += count
    this.position += count
  }

  unconsume(bytes: Buffer): void {
    this.window.restore(bytes)
    this.position -= bytes.length
  }

  /** Starts afresh at `position`, once the feed has been moved there. */
  restart(position: number): void {
    this.window.clear()
    this.position = position
    this.seeks++
    if (position === 0) this.origin = this.origin.relabelled()
    this.borrower = undefined
    this.last = undefined
    this.resume()
  }

  /** Clears the end or the failure, for a feed that has more bytes after all. */
  resume(): void {
    this.ended = false
    this.failure = undefined
  }

  reopen(): void {
    this.closed = false
    this.released = undefined
    this.restart(0)
  }

  hold(): () => void {
    return this.origin.lifetime.hold()
  }

  /** Keeps a stored body alive until the next turn of the event loop: it lasts that long after any hold has ended. */
  holdForOneTurn(): void {
    const release = this.hold()
    release()
  }

  async close(): Promise<void> {
    if (!this.closed) {
      this.closed = true
      this.ended &&= this.window.buffered === 0
      this.feed.dropped?.(this.window.drain())
      this.window.clear()
      this.interrupt?.(closed())
    }
    await this.release()
  }

  /** Called when a loop or a stream has reached its end or its error. Closes the reader, unless it can be rewound. */
  async finish(): Promise<void> {
    if (!this.seekable) await this.close().catch(ignore)
  }

  private enter<T>(step: () => Eventually<T>): Eventually<T> {
    const isSpent = !this.seekable && this.released !== undefined && this.window.buffered === 0
    if (!this.closed && !isSpent) this.origin.lifetime.assertReadable()
    const { borrower } = this
    if (borrower !== undefined) {
      this.borrower = undefined
      if (borrower.unconsumed > 0 && !this.closed) this.unconsume(borrower.giveBack())
    }
    return step()
  }

  private readonly leave = (): void => {
    if (--this.queued === 0) this.queue = undefined
  }

  private track<T>(result: Promise<T>): Promise<T> {
    this.queued++
    const { mapError } = this.origin.text.settings
    this.queue = result.then(this.leave, this.leave)
    return mapError === undefined ? result : result.catch((error: unknown) => Promise.reject(mapError(error)))
  }

  /**
   * Pulls until the window reaches position `end`. It is a position because the reader may move on during `fillWithin`.
   */
  private async pullUntil(end: number): Promise<boolean> {
    const { window } = this
    while (this.position + window.length < end) {
      const count = end - this.position
      if (window.extend(count)) continue
      if (this.failure !== undefined) throw this.failure.error
      if (this.ended) return false
      // The first pull never pauses. It calls a source that is a function, which may need to run before its request
      // ends.
      const pause = this.calls++ === 0 ? undefined : this.pace()
      if (pause !== undefined) await pause
      if (this.closed) throw closed()
      try {
        const pulled = this.feed.pull()
        const piece = pulled instanceof Promise ? await this.unlessClosed(pulled) : pulled
        if (this.closed) continue
        if (piece !== null) {
          this.plainText?.note(piece)
          window.append(piece, count)
          continue
        }
        this.ended = true
      } catch (error) {
        this.failure = { error }
      } finally {
        this.interrupt = undefined
      }
      // A source that fails to close has still given all that it had.
      if (!this.seekable) await this.release().catch(ignore)
    }
    return true
  }

  private unlessClosed<T>(pending: Promise<T>): Promise<T> {
    if (this.feed.settlesOnRelease) return pending
    return new Promise((resolve, reject) => {
      this.interrupt = reject
      pending.then(resolve, reject)
    })
  }

  private release(): Promise<unknown> {
    this.released ??= (async () => this.feed.release?.())()
    return this.released
  }
}

export function closed(): BodyError {
  return new BodyError('BODY_RELEASED', 'This reader is closed. Make a new one to read again.')
}
