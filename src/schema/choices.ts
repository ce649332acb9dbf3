import type { JsonSchema } from './keywords.js'

// A schema with its `$ref`, `allOf`, `anyOf` and `oneOf` multiplied out, so that a question about it is a plain loop.

/** One way to fit a schema: a value must fit each of these nodes. With none, any value does. */
export type Choice = readonly JsonSchema[]

type Targets = Record<string, unknown>

/** The ways to fit all of `schemas`. `{ allOf: [A, { anyOf: [B, C] }] }` gives A with B, and A with C. */
export function choicesOf(schemas: unknown[], targets: Targets): Choice[] {
  return schemas.reduce((choices: Choice[], schema) => both(choices, waysToFit(schema, targets)), [[]])
}

function waysToFit(schema: unknown, targets: Targets): Choice[] {
  if (typeof schema !== 'object' || schema === null) return schema === false ? [] : [[]]
  const node = schema as JsonSchema
  // How TypeBox and Zod write "never".
  if (typeof node.not === 'object' && Object.keys(node.not as object).length === 0) return []
  const { allOf = [], anyOf, oneOf } = node as Record<string, unknown[] | undefined>
  let choices = both([[node]], choicesOf([targets[node.$ref as string], ...allOf], targets))
  for (const union of [anyOf, oneOf]) {
    if (union !== undefined)
      choices = both(
        choices,
        union.flatMap((member) => waysToFit(member, targets)),
      )
  }
  return choices
}

function both(some: Choice[], others: Choice[]): Choice[] {
  return some.flatMap((one) => others.map((other) => [...new Set([...one, ...other])]))
}

/** What the nodes of a choice give for a keyword. */
export function stated<Value>(choice: Choice, keyword: string): Value[] {
  return choice.flatMap((node) => (node[keyword] === undefined ? [] : [node[keyword] as Value]))
}

/** The lists of values, from `const` and `enum`, that a value must be in. */
export function listsOf(choice: Choice): unknown[][] {
  return [...stated(choice, 'const').map((value) => [value]), ...stated<unknown[]>(choice, 'enum')]
}

function typeOf(value: unknown): string {
  return value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value
}

/** The JSON types that a choice takes, or `['any']`. */
export function typesOf(choice: Choice): string[] {
  const lists = [
    ...stated(choice, 'type').map((type) => [type].flat() as string[]),
    ...listsOf(choice).map((list) => list.map(typeOf)),
  ]
  if (lists.length === 0 && stated(choice, 'properties').length > 0) return ['object']
  if (lists.length === 0) return stated(choice, 'items').length > 0 ? ['array'] : ['any']
  const takes = (list: string[], type: string): boolean =>
    list.includes(type) || (type === 'integer' && list.includes('number'))
  return [...new Set(lists.flat())].filter((type) => lists.every((list) => takes(list, type)))
}

/** The formats of Ajv that an empty string has. */
const MAY_BE_EMPTY = ['password', 'byte', 'regex', 'json-pointer', 'uri-reference', 'iri-reference', 'uri-template']

/** JSON Schema's patterns are Unicode ones, but Zod passes on any that its user has written, such as `\d\-\d`. */
export function regExpOf(pattern: string | RegExp): RegExp {
  try {
    return new RegExp(pattern, 'u')
  } catch {
    return new RegExp(pattern)
  }
}

export function takesEmptyText(choice: Choice): boolean {
  return (
    typesOf(choice).some((type) => type === 'string' || type === 'any') &&
    listsOf(choice).every((list) => list.includes('')) &&
    stated<number>(choice, 'minLength').every((length) => length <= 0) &&
    stated<string>(choice, 'format').every((format) => MAY_BE_EMPTY.includes(format)) &&
    stated<string | RegExp>(choice, 'pattern').every((pattern) => regExpOf(pattern).test(''))
  )
}
