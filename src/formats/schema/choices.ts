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
    const members = union?.flatMap((member) => waysToFit(member, targets))
    if (members !== undefined && !isOnlyARule(members)) choices = both(choices, members)
  }
  return choices
}

/** The keywords that say what a text means. */
const MEANING = `type const enum properties patternProperties additionalProperties items prefixItems format pattern
  minLength maxLength maxItems contentMediaType`.split(/\s+/)

/** `anyOf: [{ required: ['a'] }, { required: ['b'] }]` is for the validator alone, and gives no text a meaning. */
function isOnlyARule(members: Choice[]): boolean {
  const [first, ...others] = members.map((member) => stated<string[]>(member, 'required').flat())
  if (first === undefined || first.some((name) => others.every((names) => names.includes(name)))) return false
  return MEANING.every((keyword) => stated(members.flat(), keyword).length === 0)
}

const MOST_CHOICES = 256

/**
 * (A or B) and (C or D) gives AC, AD, BC and BD. That doubles with each union, so past a limit it gives A, B, C and D,
 * each with the nodes that the other side always has. Those take more values than the schema, never fewer.
 */
function both(some: Choice[], others: Choice[]): Choice[] {
  if (some.length > 1 && others.length > 1 && some.length * others.length > MOST_CHOICES) {
    return [...both(some, [sharedBy(others)]), ...both([sharedBy(some)], others)]
  }
  return some.flatMap((one) => others.map((other) => [...new Set([...one, ...other])]))
}

function sharedBy([first = [], ...others]: Choice[]): Choice {
  return first.filter((node) => others.every((choice) => choice.includes(node)))
}

/** What the nodes of a choice give for a keyword: `[{ minimum: 1 }, {}, { minimum: 5 }]` gives `[1, 5]`. */
export function stated<Value>(choice: Choice, keyword: string): Value[] {
  return choice.flatMap((node) => (node[keyword] === undefined ? [] : [node[keyword] as Value]))
}

/** The lists of values, from `const` and `enum`, that a value must be in. */
export function listsOf(choice: Choice): unknown[][] {
  return [...stated(choice, 'const').map((value) => [value]), ...stated<unknown[]>(choice, 'enum')]
}

/** The only values that a choice takes, if it lists them: `{ enum: [1, 2], const: 2 }` gives `[2]`. */
export function literalsOf(choice: Choice): unknown[] | undefined {
  const [first, ...others] = listsOf(choice)
  if (first === undefined) return typesOf(choice).join() === 'null' ? [null] : undefined
  return first.filter((value) => others.every((list) => list.includes(value)))
}

/** The schemas that the nodes of a choice give for one property. */
export function schemasFor(choice: Choice, name: string, keyword = 'properties'): unknown[] {
  return choice.flatMap((node) =>
    Object.hasOwn(Object(node[keyword]), name) ? [(node[keyword] as JsonSchema)[name]] : [],
  )
}

export function typeOf(value: unknown): string {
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

/** `z.coerce.date()` and `z.coerce.bigint()`, unless `z.preprocess` stands in front. `BigInt('')` would be `0n`. */
export function isCoerced(choice: Choice): boolean {
  return stated(choice, 'x-zod-coerce').length > 0 && stated(choice, 'x-zod-preprocess').length === 0
}

/** In `z.coerce.date().or(z.null())`, `null` never reaches its own member, and becomes 1970. */
export function coercesNull(choice: Choice): boolean {
  return stated(choice, 'x-zod-coerces-null').length > 0 && stated(choice, 'x-zod-preprocess').length === 0
}

export function takesEmptyText(choice: Choice): boolean {
  return (
    typesOf(choice).some((type) => type === 'string' || type === 'any') &&
    !isCoerced(choice) &&
    listsOf(choice).every((list) => list.includes('')) &&
    stated<number>(choice, 'minLength').every((length) => length <= 0) &&
    stated<string>(choice, 'format').every((format) => MAY_BE_EMPTY.includes(format)) &&
    stated<string | RegExp>(choice, 'pattern').every((pattern) => regExpOf(pattern).test(''))
  )
}
