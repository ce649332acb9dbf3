import { createHash } from 'node:crypto'
import type { JsonSchema } from './keywords.js'

/** A check of the package's own, which TypeBox runs after a schema's keywords and ahead of the user's refinements. */
export function refine(node: JsonSchema, check: (value: unknown) => boolean, message: string): void {
  // TypeBox has renamed these fields twice within its first major version.
  const refinement = { check, refine: check, callback: check, error: () => message, message }
  const value = [refinement, ...((node['~refine'] as unknown[] | undefined) ?? [])]
  Object.defineProperty(node, '~refine', { value, configurable: true, writable: true })
}

/** TypeBox compares hashes, some of which collide, and takes quadratic time to report a duplicate. */
export function replaceUniqueItems(node: JsonSchema): void {
  if (node.uniqueItems !== true) return
  delete node.uniqueItems
  refine(node, (value) => !Array.isArray(value) || isUnique(value), 'must not have duplicate items')
}

/** The search for a fault asks about the same list again. */
const withDuplicates = new WeakSet<unknown[]>()

/** V8 hashes a longer string by its length alone. */
const LONGEST_HASHED = 8192

function isUnique(items: unknown[]): boolean {
  if (withDuplicates.has(items)) return false
  const seen = new Set<string>()
  const isNew = (item: unknown): boolean => {
    const text = canonical(item)
    const key = text.length > LONGEST_HASHED ? createHash('sha256').update(text).digest('hex') : `=${text}`
    return seen.size < seen.add(key).size
  }
  if (items.every(isNew)) return true
  withDuplicates.add(items)
  return false
}

/** The same text exactly for equal values. */
function canonical(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value)
  if (typeof value !== 'object' || value === null) return String(value)
  if (Array.isArray(value)) return `[${value.map(canonical).join()}]`
  const keys = Object.keys(value).sort()
  return `{${keys.map((key) => `${JSON.stringify(key)}:${canonical((value as JsonSchema)[key])}`).join()}}`
}
