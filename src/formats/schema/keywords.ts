import { isStandardSchema } from './standard-schema.js'

// TypeBox passes over what it does not understand, and then every value fits. So a schema is looked over first.

export type JsonSchema = Record<string, unknown>

type Test = (value: unknown) => boolean

const isString: Test = (value) => typeof value === 'string'
const isNumber: Test = (value) => typeof value === 'number' || typeof value === 'bigint'
const isAnything: Test = () => true
const TYPES: unknown[] = ['object', 'array', 'string', 'number', 'integer', 'boolean', 'null']

/** Also one from another realm, as under Jest. */
export function isPlainObject(value: unknown): value is JsonSchema {
  if (typeof value !== 'object' || value === null) return false
  return Object.getPrototypeOf(Object.getPrototypeOf(value) ?? Object.prototype) === null
}

function keywords(names: string, test: Test): [string, Test][] {
  return names.split(' ').map((name) => [name, test])
}

/** Keywords that hold a schema or a list of schemas, and those that hold schemas by name. */
const SINGLE_SCHEMA =
  'items additionalItems unevaluatedItems contains additionalProperties unevaluatedProperties propertyNames'
const CONDITION = 'not if then else'
const LISTED = 'allOf anyOf oneOf prefixItems'
const NAMED = 'properties patternProperties dependentSchemas dependencies'

const ASSERTIONS = new Map<string, Test>([
  ['type', (value) => [value].flat().every((type) => TYPES.includes(type))],
  ['required', (value) => Array.isArray(value) && value.every(isString)],
  ['pattern', (value) => isString(value) || value instanceof RegExp],
  ['uniqueItems', (value) => typeof value === 'boolean'],
  ...keywords(`const ${SINGLE_SCHEMA} ${CONDITION}`, isAnything),
  ...keywords(`enum ${LISTED}`, Array.isArray),
  ...keywords(`dependentRequired ${NAMED}`, isPlainObject),
  ...keywords('$ref $dynamicRef $recursiveRef format', isString),
  ...keywords('minimum maximum exclusiveMinimum exclusiveMaximum multipleOf minLength maxLength', isNumber),
  ...keywords('minItems maxItems minContains maxContains minProperties maxProperties', isNumber),
])

export const FORMAT_LIMITS: readonly string[] = [
  'formatMinimum',
  'formatMaximum',
  'formatExclusiveMinimum',
  'formatExclusiveMaximum',
]

const ANNOTATIONS = new Map<string, Test>([
  ...keywords(
    '$id $schema $anchor $dynamicAnchor $comment title description contentMediaType contentEncoding',
    isString,
  ),
  ...keywords(
    '$defs definitions contentSchema default examples example deprecated readOnly writeOnly nullable',
    isAnything,
  ),
])

/** Annotations of JSON Schema, OpenAPI and Ajv. `{ type: 'string', xml: {} }` is a schema, and `{ xml: {} }` is not. */
const OTHERS = '$recursiveAnchor $vocabulary discriminator externalDocs xml errorMessage'.split(' ')

const warned = new Set<string>()

/** Gives each message once in a process. Make it of the schema's words, and never of a sender's. */
export function warnOfSchema(message: string): void {
  if (warned.has(message)) return
  warned.add(message)
  process.emitWarning(`fastify-body-reader: ${message}`, { code: 'BODY_SCHEMA_UNENFORCED' })
}

export function warnUnenforced(what: string): void {
  warnOfSchema(`nothing enforces ${what} in a schema, so every value passes it. Correct or remove it.`)
}

export function warnOfUnknownKeywords(node: JsonSchema): void {
  for (const [key, value] of Object.entries(node)) {
    if (value === undefined || /^(?:x-|~)/.test(key) || ANNOTATIONS.has(key) || OTHERS.includes(key)) continue
    const isEnforced = FORMAT_LIMITS.includes(key) ? 'format' in node : key === 'type' || ASSERTIONS.get(key)?.(value)
    if (!isEnforced) warnUnenforced(`the keyword "${key}"`)
  }
}

/** Throws unless `node` is a JSON Schema that says what it seems to say. `where` is its place, for the error. */
export function checkUnderstood(node: unknown, where: string): asserts node is JsonSchema {
  const fault = schemaFault(node)
  if (fault === undefined) return
  const kinds = where === '' ? 'a TypeBox schema, a JSON Schema or a Standard Schema' : 'a TypeBox or JSON Schema'
  throw new TypeError(`schema${where} must be ${kinds}, but ${fault}`)
}

function schemaFault(node: unknown): string | undefined {
  if (typeof node !== 'object' || node === null) return `it is ${node === null ? 'null' : `a ${typeof node}`}`
  if ('~kind' in node) return undefined
  if (isStandardSchema(node) && !('$schema' in node)) return 'it is a Standard Schema, which cannot be part of another'
  if (!isPlainObject(node)) return 'it is no plain object'

  const entries = Object.entries(node).filter(([key, value]) => value !== undefined && !key.startsWith('x-'))
  const asserts = entries.some(([key]) => ASSERTIONS.has(key))
  for (const [key, value] of entries) {
    const test = ASSERTIONS.get(key) ?? ANNOTATIONS.get(key)
    if (test?.(value) === false) return `its "${key}" is not what that keyword takes`
    // An unknown key may be another tool's. In `{ type: 'object', id: { type: 'integer' } }`, it is a misplaced property.
    if (test === undefined && (!asserts || looksLikeSchema(value))) return `"${key}" is no keyword`
  }
  return undefined
}

function looksLikeSchema(value: unknown): boolean {
  return isStandardSchema(value) || (isPlainObject(value) && ('~kind' in value || TYPES.includes(value.type)))
}

/** Zod copies all that `.meta({ label: 'Price' })` holds into its JSON Schema. */
export function withoutMetadata(node: JsonSchema): JsonSchema {
  const isKeyword = (key: string): boolean =>
    key.startsWith('x-') || (ASSERTIONS.get(key) ?? ANNOTATIONS.get(key))?.(node[key]) === true
  return Object.fromEntries(Object.entries(node).filter(([key]) => isKeyword(key)))
}

/** `minimum: { $data: '1/from' }` is for Ajv alone. The mark `x-data` says that the node has such a rule. */
export function withoutData(node: JsonSchema): JsonSchema {
  const keys = Object.keys(node).filter((key) => ASSERTIONS.has(key) && isString(Object(node[key]).$data))
  if (keys.length === 0) return node
  return withKeywords(node, { ...Object.fromEntries(keys.map((key) => [key, undefined])), 'x-data': true })
}

/** The keywords of `node` that hold schemas, with each of those schemas passed through `change`. */
export function mapSubschemas(node: JsonSchema, change: (schema: unknown, where: string) => unknown): JsonSchema {
  const changed: JsonSchema = {}
  for (const key of `${SINGLE_SCHEMA} ${CONDITION} ${LISTED}`.split(' ')) {
    const value = node[key]
    if (Array.isArray(value)) changed[key] = value.map((item, index) => change(item, `.${key}[${index}]`))
    else if (value !== undefined) changed[key] = change(value, `.${key}`)
  }
  for (const key of NAMED.split(' ')) {
    const entries = Object.entries(node[key] ?? {}).map(([name, value]) => {
      const listsNames = key === 'dependencies' && Array.isArray(value)
      return [name, listsNames ? value : change(value, `.${key}.${name}`)]
    })
    if (node[key] !== undefined) changed[key] = Object.fromEntries(entries)
  }
  return changed
}

/** A copy that keeps TypeBox's hidden properties, such as refinements. A change to `undefined` removes a keyword. */
export function withKeywords(node: JsonSchema, changes: JsonSchema): JsonSchema {
  const properties = { ...Object.getOwnPropertyDescriptors(node), ...Object.getOwnPropertyDescriptors(changes) }
  for (const key of Object.keys(changes)) if (changes[key] === undefined) delete properties[key]
  // The original may be frozen.
  for (const property of Object.values(properties))
    Object.assign(property, { configurable: true }, 'value' in property && { writable: true })
  return Object.create(Object.getPrototypeOf(node), properties)
}
