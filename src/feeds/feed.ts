import type { Eventually } from '../bytes.js'
import type { JsonRules } from '../json/parse.js'
import type { SchemaHost } from '../schema/host.js'
import type { Labels } from '../text/charset.js'

/** How the text in a source is to be read. */
export interface TextRules extends Labels {
  readonly json: JsonRules
  /** The server whose shared schemas and formats count. */
  readonly schemas?: SchemaHost | undefined
  /** Rewrites the errors of a body whose faults are not a client's. */
  readonly blame?: ((error: unknown) => unknown) | undefined
}

/** All that a kind of reader implements. `pull` alone is required; `Reader` builds the rest on it. */
export interface Feed {
  /** The next piece, which may be empty, or `null` at the end. Calls never overlap, and none follows an end or a throw. */
  pull(): Eventually<Buffer | null>
  /** The next piece if it is a string, for one who joins many before encoding them. Any other is left for `pull`. */
  pullText?(): Eventually<string | undefined>
  /** The bytes not yet pulled, if that is known. */
  remaining?(): number | undefined
  /** Lets go of the source. Called once, possibly while a `pull` is pending. */
  release?(): Eventually<unknown>
  /** Whether `release` settles a `pull` that is pending, so that the reader need not. */
  readonly settlesOnRelease?: boolean
  /** Receives the bytes that were pulled but not consumed when the reader was closed. */
  dropped?(bytes: Buffer): void
  /** Keeps a stored body alive for a read of many steps, until the returned function is called. */
  hold?(): () => void
  /** Throws if the source may no longer be read, so that buffered bytes do not hide it. */
  check?(): void
  /** Told of the error of a `stream()`, and whether that has a listener. Says whether the error will be dealt with. */
  streamFailed?(error: Error, heard: boolean): boolean
  readonly text?: TextRules | undefined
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
