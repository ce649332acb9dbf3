import type { Spool } from './spool.js'

// A body on disk is often read twice in a row: as text for the parser, and as bytes for a signature. A second trip to
// the file is slow, and keeps the parsed value alive for the garbage collector to copy. So the first read leaves its
// Buffer here. No budget counts it, which is why the process keeps only one, and only for this turn of the event loop.

let spare: { spool: Spool; bytes: Buffer } | undefined

function drop(): void {
  spare = undefined
}

/** `bytes` are all of the spool's, and nobody else has a view of them. */
export function leaveSpare(spool: Spool, bytes: Buffer): void {
  if (!spool.keeps) return
  if (spare === undefined) setImmediate(drop)
  spare = { spool, bytes }
}

/** The spool's bytes for the caller to own, if they are at hand. */
export function takeSpare(spool: Spool): Buffer | undefined {
  if (spare?.spool !== spool || spool.failure !== undefined) return undefined
  const { bytes } = spare
  drop()
  return bytes
}
