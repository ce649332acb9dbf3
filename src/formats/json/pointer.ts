import type { Eventually } from '../../core/bytes.js'

/** The first fault of a value. */
export interface Verdict {
  /** Where the fault is. Unlike `keys`, it holds nothing that the sender chose. */
  readonly path: string
  readonly keys: readonly string[]
  readonly keyword: string
  /** `undefined` for a Standard Schema, whose sentences can quote the value. */
  readonly reason: string | undefined
  /** The property that the object at `path` lacks, if that is its fault. */
  readonly missing?: string | undefined
  /** What a Standard Schema has said, which can quote the value. */
  readonly issues?: readonly unknown[]
}

/** Gives the value to pass on, or its first fault. */
export type Validate = (value: unknown) => Eventually<{ value: unknown } | Verdict>

/** The step of a JSON Pointer that leads to `key`. */
export function stepTo(key: string): string {
  return `/${key.replaceAll('~', '~0').replaceAll('/', '~1')}`
}

export function parsePointer(pointer: string): string[] {
  const segments = pointer.split('/').slice(1)
  return segments.map((segment) => segment.replaceAll('~1', '/').replaceAll('~0', '~'))
}

/** A JSON Pointer. A key that the schema does not name is the sender's data, as in a record, so it shows as `*`. */
export function pointerTo(keys: string[], value: unknown, names: Set<string>): string {
  let parent = value as Record<string, unknown> | undefined
  let pointer = ''
  for (const key of keys) {
    const isSafe = Array.isArray(parent) ? /^\d+$/.test(key) : names.has(key)
    pointer += isSafe ? stepTo(key) : '/*'
    parent = parent?.[key] as typeof parent
  }
  return pointer
}
