import { andThen, type Eventually, ignore, isThenable } from '../bytes.js'
import { BodyError } from '../errors/errors.js'
import type { Feed } from './feed.js'
import { Origin, PlainText, type TextSettings } from './origin.js'
import { overdueTurn } from './turns.js'
import { ByteWindow } from './window.js'
import type { TakeFeed } from './wrappers.js'

/** Reading the clock costs about as much as reading a short line, so `paceOften` does it once in this many calls. */
const CALLS_PER_LOOK = 32

/**
 * A reader's first pulls never pause. The very first calls a source that is a function, which may need to run before
 * its request ends. And a small body is not worth a turn of the event loop, however busy the server is.
 */
const UNPACED_PULLS = 3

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
  /** For `unread`: the byte or the rune that was read last, and the position after it. */
  last: { read: Buffer | number; end: number } | undefined = undefined
  /** A seekable reader keeps its source open at the end, as it can be rewound. */
  private readonly seekable: boolean
  /** Set if the feed has no origin, as a stream's has not. This reader then records the first bytes itself. */
  private readonly plainText: PlainText | undefined
  private ended = false
  private failure: { error: unknown } | undefined = undefined
  private isReleased = false
  /** Set if the feed takes time to let go of its source. */
  private releasing: Promise<unknown> | undefined = undefined
  private interrupt: ((error: unknown) => void) | undefined = undefined
  private queue: Promise<void> | undefined = undefined
  private queued = 0
  private calls = 0

  /** `settings` are for a feed that has no origin. */
  constructor(feed: Feed, seekable = false, settings?: TextSettings) {
    this.feed = feed
    this.seekable = seekable
    this.plainText = feed.origin === undefined ? new PlainText(settings) : undefined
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
    const result = this.runNow(step)
    if (result instanceof Promise) return result
    const pause = this.paceOften()
    return pause === undefined ? Promise.resolve(result) : pause.then(() => result)
  }

  /** `run`, with no promise for a result that is at hand. An error is still a rejected promise. */
  runNow<T>(step: () => Eventually<T>): Eventually<T> {
    if (this.queue !== undefined) return this.track(this.queue.then(() => this.enter(step)))
    try {
      const result = this.enter(step)
      return result instanceof Promise ? this.track(result) : result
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
  async tryFill(count: number): Promise<boolean | undefined> {
    try {
      return await this.fill(count)
    } catch {
      return undefined
    }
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
    this.isReleased = false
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
    await this.shut()
  }

  /** `close` for callers that ignore its errors. It returns a promise only if the source takes time to close. */
  closeQuietly(): Promise<unknown> | undefined {
    return this.shut()?.catch(ignore)
  }

  /** Called when a loop or a stream has reached its end or its error. Closes the reader, unless it can be rewound. */
  finish(): Promise<unknown> | undefined {
    return this.seekable ? undefined : this.closeQuietly()
  }

  private shut(): Promise<unknown> | undefined {
    if (!this.closed) {
      this.closed = true
      this.ended &&= this.window.buffered === 0
      this.feed.dropped?.(this.window.drain())
      this.window.clear()
      this.interrupt?.(closed())
    }
    return this.release()
  }

  private enter<T>(step: () => Eventually<T>): Eventually<T> {
    const isSpent = !this.seekable && this.isReleased && this.window.buffered === 0
    if (!this.closed && !isSpent) this.origin.lifetime.assertReadable()
    const { borrower } = this
    if (borrower !== undefined) {
      this.borrower = undefined
      if (borrower.unconsumed > 0 && !this.closed) this.unconsume(borrower.giveBack())
    }
    return step()
  }

  private track<T>(result: Promise<T>): Promise<T> {
    this.queued++
    const { mapError } = this.origin.text.settings
    const leave = (): void => {
      if (--this.queued === 0) this.queue = undefined
    }
    this.queue = result.then(leave, leave)
    return mapError === undefined ? result : result.catch((error: unknown) => Promise.reject(mapError(error)))
  }

  /**
   * Pulls until the window reaches position `end`. It is a position because the reader may move on during `fillWithin`.
   */
  private pullUntil(end: number): Eventually<boolean> {
    const outcome = this.pullWithoutWaiting(end)
    return typeof outcome === 'boolean' ? outcome : this.pullAfter(outcome, end)
  }

  private async pullAfter(wait: Promise<unknown>, end: number): Promise<boolean> {
    let outcome: boolean | Promise<unknown> = wait
    while (typeof outcome !== 'boolean') {
      await outcome
      outcome = this.pullWithoutWaiting(end)
    }
    return outcome
  }

  /** Pulls for as long as the feed answers at once. Returns the result of `fill`, or a promise to wait for first. */
  private pullWithoutWaiting(end: number): boolean | Promise<unknown> {
    const { window } = this
    while (this.position + window.length < end) {
      if (window.extend(end - this.position)) continue
      if (this.failure !== undefined) throw this.failure.error
      if (this.ended) return false
      const pause = this.calls++ < UNPACED_PULLS ? undefined : this.pace()
      const wait = pause === undefined ? this.pullOnce(end) : pause.then(() => this.pullOnce(end))
      if (wait !== undefined) return wait
    }
    return true
  }

  private pullOnce(end: number): Promise<unknown> | undefined {
    if (this.closed) throw closed()
    let pulled: Eventually<Buffer | null>
    try {
      pulled = this.feed.pull()
    } catch (error) {
      return this.feedFailed(error)
    }
    if (!(pulled instanceof Promise)) return this.feedGave(pulled, end)
    return this.unlessClosed(pulled).then(
      (piece) => this.feedGave(piece, end),
      (error: unknown) => this.feedFailed(error),
    )
  }

  private feedGave(piece: Buffer | null, end: number): Promise<unknown> | undefined {
    this.interrupt = undefined
    if (this.closed) return undefined
    if (piece === null) {
      this.ended = true
      return this.releaseAtEnd()
    }
    try {
      this.plainText?.note(piece)
      this.window.append(piece, end - this.position)
      return undefined
    } catch (error) {
      // The window has outgrown the largest Buffer.
      return this.feedFailed(error)
    }
  }

  private feedFailed(error: unknown): Promise<unknown> | undefined {
    this.interrupt = undefined
    this.failure = { error }
    return this.releaseAtEnd()
  }

  /** An error in closing is ignored here, as the source has given all that it had. */
  private releaseAtEnd(): Promise<unknown> | undefined {
    return this.seekable ? undefined : this.release()?.catch(ignore)
  }

  private unlessClosed<T>(pending: Promise<T>): Promise<T> {
    if (this.feed.settlesOnRelease) return pending
    return new Promise((resolve, reject) => {
      this.interrupt = reject
      pending.then(resolve, reject)
    })
  }

  private release(): Promise<unknown> | undefined {
    if (this.isReleased) return this.releasing
    this.isReleased = true
    try {
      const result = this.feed.release?.()
      this.releasing = isThenable(result) ? Promise.resolve(result) : undefined
    } catch (error) {
      this.releasing = Promise.reject(error)
    }
    return this.releasing
  }
}

export function closed(): BodyError {
  return new BodyError('BODY_RELEASED', 'This reader is closed. Make a new one to read again.')
}
