import { createHash, type Hash } from 'node:crypto'
import { badValue } from '../arguments.js'
import { type BodyError, type BodyErrorDetails, bodyError } from '../errors/errors.js'
import { pieces } from '../stream/iterate.js'
import type { ReaderState } from '../stream/reader-state.js'

/** The digest that a body must have. */
export interface ExpectedDigest {
  /** A hash of node:crypto, such as `'sha256'`. */
  algorithm: string
  /** In hex or base64. Anything else, `undefined` too, gets 400. */
  digest: unknown
}

/** `name` says which argument the algorithm is, for the error. */
export function hashFor(algorithm: string, name: string): Hash {
  try {
    return createHash(algorithm)
  } catch {
    throw new TypeError(badValue(name, "the name of a hash, such as 'sha256'", algorithm))
  }
}

/** The hash of the rest of a reader, in hex. */
export async function digestOf(reader: ReaderState, hash: Hash): Promise<string> {
  for await (const piece of pieces(reader)) hash.update(piece)
  return hash.digest('hex')
}

/** Hashes a body as it arrives, and compares it with each digest that its sender has stated. */
export class Checksum {
  /** True once the whole body has matched. */
  hasPassed = false
  private readonly checks: { hash: Hash; expected: Buffer }[]
  private readonly source: string

  /** Throws `BODY_INVALID_CHECKSUM` for a digest that its hash could never give. `source` names where they were stated. */
  constructor(digests: ExpectedDigest[], source: string, details?: BodyErrorDetails) {
    this.source = source
    this.checks = digests.map(({ algorithm, digest }) => {
      const hash = hashFor(algorithm, "The checksum's algorithm")
      const size = hash.copy().digest().length
      const expected = decodeDigest(digest, size)
      if (expected !== undefined) return { hash, expected }
      const fault = `is missing, or is no ${algorithm} digest of ${size} bytes`
      throw bodyError('BODY_INVALID_CHECKSUM', { subject: source, fault, advice: 'Send that of the body' }, details)
    })
  }

  update(piece: Buffer): void {
    if (!this.hasPassed) for (const { hash } of this.checks) hash.update(piece)
  }

  /** Call it when the body is whole. Returns the error for a body that does not match. */
  verify(): BodyError | undefined {
    this.hasPassed ||= this.checks.every(({ hash, expected }) => hash.copy().digest().equals(expected))
    if (this.hasPassed) return undefined
    const advice = 'Send it again, with the digest of its bytes as they are sent'
    return bodyError('BODY_INVALID_CHECKSUM', { subject: this.source, fault: 'does not match the body', advice })
  }
}

/** The length tells hex from base64. The patterns are needed because `Buffer.from` skips characters that it cannot read. */
function decodeDigest(text: unknown, size: number): Buffer | undefined {
  if (typeof text !== 'string') return undefined
  if (text.length === 2 * size && /^[\da-f]+$/i.test(text)) return Buffer.from(text, 'hex')
  const bytes = /^[\w+/-]+={0,2}$/.test(text) ? Buffer.from(text, 'base64') : undefined
  return bytes?.length === size ? bytes : undefined
}
