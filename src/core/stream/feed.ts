import type { Eventually } from '../bytes.js'
import type { Origin } from './origin.js'

/** The source of a reader's bytes. Each kind of reader is a feed, and `Reader` builds all its methods on `pull`. */
export interface Feed {
  /**
   * A feed that wraps another reader passes on that reader's origin. `undefined` for other sources, such as a stream.
   */
  readonly origin: Origin | undefined
  /** The next piece, which may be empty, or `null` at the end. Calls never overlap, and none follows an end or a throw. */
  pull(): Eventually<Buffer | null>
  /**
   * The next piece if it is a string, so that a response can join many before encoding. Otherwise `undefined`: call
   * `pull`.
   */
  pullText?(): Eventually<string | undefined>
  /** The bytes not yet pulled, if that is known. */
  remaining?(): number | undefined
  /** Lets go of the source. Called once, possibly while a `pull` is pending. */
  release?(): Eventually<unknown>
  /** True if `release` settles a pending `pull`. Otherwise the reader interrupts the pull itself. */
  readonly settlesOnRelease?: boolean
  /** Receives the bytes that the reader had buffered when it was closed. `take` returns them to its parent reader. */
  dropped?(bytes: Buffer): void
}

export interface SeekableFeed extends Feed {
  size(): number | undefined
  /** The size, after waiting for the end if need be. */
  measure(): Eventually<number>
  /** Makes the next `pull` start at `offset`. `from` is the position of the reader, which may be behind its feed. */
  moveTo(offset: number, from: number): void
  /** Up to `length` bytes at `offset`, without moving. */
  slice(offset: number, length: number): Eventually<Buffer>
}
