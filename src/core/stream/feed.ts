import type { Eventually } from '../bytes.js'
import type { Origin } from './origin.js'

/** All that a kind of reader implements. `Reader` builds the rest on it. */
export interface Feed {
  /** A feed over another reader passes on that reader's. `undefined` for bytes from outside, such as a stream's. */
  readonly origin: Origin | undefined
  /** The next piece, which may be empty, or `null` at the end. Calls never overlap, and none follows an end or a throw. */
  pull(): Eventually<Buffer | null>
  /** The next piece if it is a string, for a response, which joins many before it encodes them. Others wait for `pull`. */
  pullText?(): Eventually<string | undefined>
  /** The bytes not yet pulled, if that is known. */
  remaining?(): number | undefined
  /** Lets go of the source. Called once, possibly while a `pull` is pending. */
  release?(): Eventually<unknown>
  /** Whether `release` settles a `pull` that is pending, so that the reader need not. */
  readonly settlesOnRelease?: boolean
  /** Gets the bytes that a closed reader had pulled and not consumed, which `take` gives back to their owner. */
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
