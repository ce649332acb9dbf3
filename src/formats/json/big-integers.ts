import { randomUUID } from 'node:crypto'
import { badValue } from '../../core/arguments.js'
import { bodyError, type Row } from '../../core/errors/errors.js'
import type { BigIntegers } from '../../core/format-settings.js'

// `JSON.parse` rounds an integer beyond 2^53, and shows a reviver its digits only from Node 21 on. So such integers
// are found in the text, and put in quotes before it is parsed.

const CHOICES: readonly BigIntegers[] = ['round', 'string', 'bigint', 'refuse']

export function checkBigIntegers(value: unknown, name: string): BigIntegers {
  if (CHOICES.includes(value as BigIntegers)) return value as BigIntegers
  throw new TypeError(badValue(name, "'round', 'string', 'bigint' or 'refuse'", value))
}

const SAFE = String(Number.MAX_SAFE_INTEGER)
/** The time that `BigInt` takes grows faster than the digits. */
const MOST_DIGITS = 4096

/** Where an integer starts and ends in a text. */
type Span = readonly [number, number]

function isDigit(text: string, at: number): boolean {
  const code = text.charCodeAt(at)
  return code >= 0x30 && code <= 0x39
}

/** The next character that is no white space, going by `step`. */
function neighbour(text: string, from: number, step: 1 | -1): string {
  let at = from
  while (text.charCodeAt(at) <= 0x20) at += step
  return text.charAt(at)
}

/** Every run of 16 digits covers one in each 16 characters, so the others are not looked at. */
export function findBigIntegers(text: string): Span[] {
  const spans: Span[] = []
  let outside = 0
  for (let at = SAFE.length - 1; at < text.length; at += SAFE.length) {
    if (!isDigit(text, at)) continue
    let first = at
    let end = at + 1
    while (end < text.length && isDigit(text, end)) end++
    at = end
    // The end of a string, as a long id mostly is.
    if (text.charCodeAt(end) === 0x22) continue
    while (first > 0 && isDigit(text, first - 1)) first--
    if (end - first < SAFE.length || text[first - 1] === '.' || text[first] === '0') continue
    const start = text[first - 1] === '-' ? first - 1 : first
    if (!'[,:'.includes(neighbour(text, start - 1, -1)) || !'],}'.includes(neighbour(text, end, 1))) continue
    if (end - first === SAFE.length && text.slice(first, end) <= SAFE) continue
    outside = passStrings(text, outside, start)
    if (outside === start) spans.push([start, end])
  }
  return spans
}

/** From a place outside every string, the first such place at `target` or after it. */
function passStrings(text: string, from: number, target: number): number {
  let at = from
  for (let isInString = false; at < text.length && (at < target || isInString); at++) {
    const code = text.charCodeAt(at)
    if (code === 0x22) isInString = !isInString
    else if (code === 0x5c) at++
  }
  return at
}

/** It begins a string that stands for an integer, and no sender can guess it. */
let mark: string | undefined

function markOf(): string {
  mark ??= randomUUID()
  return mark
}

/** Parses a text that has such integers at `spans`, with `parse`. */
export function parseExactly(
  text: string,
  spans: Span[],
  choice: BigIntegers,
  parse: (text: string) => unknown,
  row?: Row,
): unknown {
  const prefix = choice === 'bigint' ? markOf() : ''
  let [quoted, from] = ['', 0]
  for (const [start, end] of spans) {
    quoted += `${text.slice(from, start)}"${prefix}${text.slice(start, end)}"`
    from = end
  }
  const value = parse(quoted + text.slice(from))
  if (choice === 'string') return value
  if (choice === 'bigint' && spans.every(([start, end]) => end - start <= MOST_DIGITS)) return withBigInts(value)
  const fault = choice === 'refuse' ? `beyond ±${SAFE}, which would be rounded` : `of more than ${MOST_DIGITS} digits`
  throw bodyError('BODY_INVALID_VALUE', {
    subject: row,
    fault: `has an integer ${fault}`,
    advice: 'Send it as a string',
  })
}

/** It does not recurse, as a value may be of any depth. */
function withBigInts(value: unknown): unknown {
  const prefix = markOf()
  const root = { value }
  const holders: Record<string, unknown>[] = [root]
  for (let holder = holders.pop(); holder !== undefined; holder = holders.pop()) {
    for (const key of Array.isArray(holder) ? holder.keys() : Object.keys(holder)) {
      const child = holder[key]
      if (typeof child === 'object' && child !== null) holders.push(child as typeof holder)
      else if (typeof child === 'string' && child.startsWith(prefix)) holder[key] = BigInt(child.slice(prefix.length))
    }
  }
  return root.value
}

/** As `JSON.stringify`, but a bigint gives its digits. So does a string of them, where `sent` has that bigint. */
export function stringifyExactly(value: unknown, sent: unknown): string {
  const prefix = markOf()
  const twins = new Map<unknown, unknown>()
  const text = JSON.stringify(value, function (this: Record<string, unknown>, key: string, child: unknown): unknown {
    const twin = twins.size === 0 ? sent : (twins.get(this) as Record<string, unknown> | undefined)?.[key]
    if (typeof child === 'object' && child !== null) twins.set(child, twin)
    // An app may have given bigints a `toJSON`, which has run by now.
    if (typeof this[key] === 'bigint') return prefix + this[key]
    return typeof twin === 'bigint' && child === String(twin) ? prefix + child : child
  })
  return text.replace(new RegExp(`"${prefix}(-?\\d+)"`, 'g'), '$1')
}
