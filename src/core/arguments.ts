import { inspect } from 'node:util'

/** A byte count, or a string such as `'512kb'` (1 kb is 1024 bytes). */
export type Size = number | string

/** The longest delay that `setTimeout` takes. With a longer one, it fires at once. */
export const LONGEST_TIMER: number = 2 ** 31 - 1

const SIZE = /^(\d+(?:\.\d+)?) ?(?:([kmgt])i?b|b)?$/i

export function badValue(name: string, wanted: string, value: unknown): string {
  return `${name} must be ${wanted}, got ${inspect(value, { depth: 0, maxStringLength: 40 })}`
}

/** The bytes that `value` stands for. `name` says what it is, for the error. */
export function parseSize(value: unknown, name: string): number {
  let bytes = value
  const match = typeof value === 'string' ? SIZE.exec(value.trim()) : null
  if (match !== null) {
    const [, amount, unit] = match
    bytes = unit ? Math.floor(Number(amount) * 1024 ** ('kmgt'.indexOf(unit.toLowerCase()) + 1)) : Number(amount)
  }
  if (bytes === Infinity || isCount(bytes)) return bytes as number
  const Fault = typeof bytes === 'number' ? RangeError : TypeError
  throw new Fault(badValue(name, "a byte count or a size such as '512kb'", value))
}

export function checkCount(value: unknown, name: string, least = 0): number {
  if (isCount(value) && value >= least) return value
  throw new RangeError(badValue(name, `a whole number, ${least} or more`, value))
}

/** Refuses anything but an object with known keys, so that a misspelt option never becomes a default. */
export function checkKeys(value: unknown, name: string, known: readonly string[]): void {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    throw new TypeError(badValue(name, 'an object', value))
  }
  const unknown = Object.keys(value).find((key) => !known.includes(key))
  if (unknown !== undefined) {
    throw new TypeError(`${name}.${unknown} is not an option. The options are ${known.join(', ')}`)
  }
}

function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0
}

export function checkFlag(value: unknown, name: string): boolean {
  if (typeof value === 'boolean') return value
  throw new TypeError(badValue(name, 'true or false', value))
}
