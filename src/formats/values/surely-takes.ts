import { regExpOf, typeOf } from '../schema/choices.js'
import type { Shape } from './shape.js'

type KeywordTest = (value: never, limit: never) => boolean

const OF_NUMBERS: Record<string, KeywordTest> = {
  minimum: (value: number, limit: number) => value >= limit,
  maximum: (value: number, limit: number) => value <= limit,
  exclusiveMinimum: (value: number, limit: number) => value > limit,
  exclusiveMaximum: (value: number, limit: number) => value < limit,
  multipleOf: (value: number, limit: number) => Number.isInteger(value / limit),
}

const OF_STRINGS: Record<string, KeywordTest> = {
  minLength: (value: string, limit: number) => value.length >= 2 * limit || [...value].length >= limit,
  maxLength: (value: string, limit: number) => value.length <= limit,
  pattern: (value: string, pattern: string) => regExpOf(pattern).test(value),
  format: () => false,
}

const OF_ALL: Record<string, KeywordTest> = {
  type: (value: unknown, types: string | string[]) =>
    [types].flat().some((type) => type === typeOf(value) || (type === 'integer' && Number.isInteger(value))),
  const: (value: unknown, only: unknown) => value === only,
  enum: (value: unknown, list: unknown[]) => list.includes(value),
  not: () => false,
  if: () => false,
  '~refine': () => false,
  'x-data': () => false,
}

/**
 * Whether a number, a string, a boolean or `null` fits some member of a shape just as it is. It says no where it cannot
 * tell, as under a `format`. It judges no input: it only shows that an error or a coercion came from another member.
 */
export function surelyTakes({ choices }: Shape, value: unknown): boolean {
  if (typeof value === 'object' ? value !== null : value === undefined) return false
  const tests = Object.entries({
    ...OF_ALL,
    ...(typeof value === 'number' && OF_NUMBERS),
    ...(typeof value === 'string' && OF_STRINGS),
  })
  return choices.some((choice) =>
    choice.every((node) =>
      tests.every(([keyword, test]) => node[keyword] === undefined || test(value as never, node[keyword] as never)),
    ),
  )
}

/** The first of `keywords` that a number or a string breaks, with its limit: `['minimum', 0]` for -1. A union gives none. */
export function brokenRule(shape: Shape, value: unknown, keywords: string[]): [string, unknown] | undefined {
  const tests = typeof value === 'number' ? OF_NUMBERS : typeof value === 'string' ? OF_STRINGS : {}
  const choices =
    typeof value === 'number'
      ? [...shape.choicesFor('number'), ...shape.choicesFor('integer')]
      : shape.choicesFor('string')
  for (const node of choices.length === 1 ? choices.flat() : []) {
    const broken = keywords.find(
      (keyword) => node[keyword] !== undefined && tests[keyword]?.(value as never, node[keyword] as never) === false,
    )
    if (broken !== undefined) return [broken, node[broken]]
  }
  return undefined
}
