import type { Eventually } from '../bytes.js'

/** Gives the value to pass on, or its first fault. Neither `path` nor `reason` holds anything that the sender chose. */
export type Validate = (value: unknown) => Eventually<{ value: unknown } | { path: string; reason: string }>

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
    pointer += isSafe ? `/${key.replaceAll('~', '~0').replaceAll('/', '~1')}` : '/*'
    parent = parent?.[key] as typeof parent
  }
  return pointer
}
