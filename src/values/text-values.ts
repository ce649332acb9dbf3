import { type JsonRules, parseJson } from '../json/parse.js'
import { DEEPEST, isDeeperThan, tooDeep } from '../schema/check.js'
import type { Shape } from './shape.js'

/** Why a text cannot be what its shape wants, as it follows the field's name in a message. It never holds the text. */
export class Misfit {
  readonly fault: string
  readonly advice: string

  constructor(fault: string, advice: string) {
    this.fault = fault
    this.advice = advice
  }
}

export const NO_NUMBER: Misfit = new Misfit('is no decimal number', 'Send one such as 12 or 0.5')
const NO_INTEGER = new Misfit('is no whole number', 'Send one such as 12')
const TOO_BIG = new Misfit(
  `is beyond ±${Number.MAX_SAFE_INTEGER}, and would be rounded`,
  'Send a smaller number, or have the schema take a string',
)
const NO_BOOLEAN = new Misfit('is no boolean', 'Send true or false')
export const NO_FILE: Misfit = new Misfit('must be a file, and is text', 'Attach a file, with a filename')

export const DECIMAL: RegExp = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i
const WHOLE = /^[+-]?\d+(?:\.0*)?$/

const BOOLEANS = new Map([
  ...['true', 'on', 'yes', '1'].map((word) => [word, true] as const),
  ...['false', 'off', 'no', '0'].map((word) => [word, false] as const),
])

/**
 * What a text stands for under a shape: a value, `undefined` for an absent one, or a `Misfit`. Text for an object or an
 * array is JSON, and a fault in that throws as it does for a body.
 */
export function valueOfText(text: string, shape: Shape, json: JsonRules): unknown {
  const { kind } = shape
  if (kind === 'string' || kind === 'any') return text === '' && !shape.takesEmpty ? undefined : text
  const trimmed = text.trim()
  if (trimmed === '') return undefined
  if (kind === 'number' || kind === 'integer') return numberOf(trimmed, kind)
  if (kind === 'boolean') return BOOLEANS.get(trimmed.toLowerCase()) ?? NO_BOOLEAN
  if (kind === 'file') return NO_FILE
  const value = parseJson(text, json)
  if (isDeeperThan(DEEPEST, value)) throw tooDeep(undefined)
  return value
}

function numberOf(text: string, kind: 'number' | 'integer'): number | Misfit {
  const number = Number(text)
  if (!DECIMAL.test(text) || !Number.isFinite(number)) return NO_NUMBER
  if (Math.abs(number) > Number.MAX_SAFE_INTEGER) return kind === 'integer' || WHOLE.test(text) ? TOO_BIG : number
  // The validator refuses 1.5. It would take 1.00000000000000001, which has been rounded by then.
  const hasLostFraction =
    kind === 'integer' && text.length > 16 && Number.isInteger(number) && /\.0*[1-9]\d*$/.test(text)
  return hasLostFraction ? NO_INTEGER : number
}
