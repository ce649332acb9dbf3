import type { Validator } from 'typebox/compile'
import { parsePointer, pointerTo, type Validate } from '../json/pointer.js'
import { type JsonSchema, withKeywords } from './keywords.js'
import { type Linked, link, type SharedSchemas } from './links.js'
import { loadCompiler } from './typebox.js'

interface Fault {
  keys: string[]
  reason: string
}

export function compileJsonSchema(schema: unknown, shared: SharedSchemas): Promise<Validate> {
  const linked = link(schema, shared)
  return loadCompiler().then(({ Compile }) => {
    const { root, targets, names, dangling } = linked
    if (dangling !== undefined) {
      throw new Error(`The schema's $ref "${dangling}" leads nowhere. Add its target, with app.addSchema or $defs.`)
    }
    const compile = (node: unknown): Validator => Compile(targets as never, node as never) as Validator
    const validator = compile(root)
    const finder = new FaultFinder(linked, compile)
    return (value) => {
      if (validator.Check(value)) return { value }
      const { keys = [], reason = 'is not valid' } = finder.find(root, value, 0) ?? {}
      return { path: pointerTo(keys, value, names), reason }
    }
  })
}

/** Past this many lists deep, trying each entry whole would check the same value over and over. */
const TRIED_WHOLE = 2

/**
 * Finds the first fault in a value that is known to have one. TypeBox's own report interprets the schema over the whole
 * value, at several times the cost of parsing it, so it is asked only about the one part that is at fault.
 */
class FaultFinder {
  private readonly linked: Linked
  private readonly compile: (node: unknown) => Validator
  private readonly whole = new Map<unknown, Validator>()
  private readonly own = new Map<unknown, Validator>()

  constructor(linked: Linked, compile: (node: unknown) => Validator) {
    this.linked = linked
    this.compile = compile
  }

  find(schema: unknown, value: unknown, lists: number): Fault | undefined {
    const node = Object(schema) as JsonSchema
    // These depend on what the other keywords have seen.
    if (node !== schema || 'unevaluatedProperties' in node || 'unevaluatedItems' in node) {
      return reportOf(this.validator(this.whole, schema), value)
    }
    return (
      this.inChildren(node, value, lists) ??
      this.inBranches(node, value, lists) ??
      reportOf(this.validator(this.own, node, withoutParts), value)
    )
  }

  private inChildren(node: JsonSchema, value: unknown, lists: number): Fault | undefined {
    if (typeof value !== 'object' || value === null) return undefined
    const children = value as Record<string, unknown>
    const under = (key: string | number, schema: unknown, isEntry: boolean): Fault | undefined => {
      const isTriedWhole = (isEntry && lists < TRIED_WHOLE) || typeof children[key] !== 'object'
      if (isTriedWhole && this.validator(this.whole, schema).Check(children[key])) return undefined
      const fault = this.find(schema, children[key], lists + Number(isEntry))
      fault?.keys.unshift(String(key))
      return fault
    }
    let fault: Fault | undefined
    if (Array.isArray(value)) {
      if (isList(node)) for (let at = 0; at < value.length && !fault; at++) fault = under(at, node.items, true)
      return fault
    }
    const { properties = {}, patternProperties = {}, additionalProperties } = node as Record<string, JsonSchema>
    const patterns = Object.entries(patternProperties).map(([text, schema]) => [new RegExp(text, 'u'), schema] as const)
    for (const key of Object.keys(value)) {
      const matching = patterns.filter(([pattern]) => pattern.test(key))
      if (Object.hasOwn(properties, key)) fault = under(key, properties[key], false)
      else if (matching.length === 0 && additionalProperties) fault = under(key, additionalProperties, true)
      for (const [, schema] of matching) fault ??= under(key, schema, true)
      if (fault) return fault
    }
    return undefined
  }

  private inBranches(node: JsonSchema, value: unknown, lists: number): Fault | undefined {
    const { allOf = [], anyOf, oneOf } = node as Record<string, unknown[] | undefined>
    for (const schema of typeof node.$ref === 'string' ? [this.linked.targets[node.$ref], ...allOf] : allOf) {
      const fault = this.find(schema, value, lists)
      if (fault) return fault
    }
    for (const choices of [anyOf, oneOf]) {
      if (choices === undefined) continue
      const fitting = choices.filter((schema) => this.validator(this.whole, schema).Check(value))
      if (choices === oneOf && fitting.length > 1) return { keys: [], reason: 'must match exactly one schema in oneOf' }
      if (fitting.length > 0) continue
      // Going down every choice could take exponential time. The one that the sender meant is most likely this one.
      const likely = choices.find((schema) => this.isOfKind(schema, value)) ?? choices[0]
      return this.find(likely ?? false, value, lists)
    }
    return undefined
  }

  /** Whether the value has the schema's type and keys, and its constants, by which unions are told apart. */
  private isOfKind(schema: unknown, value: unknown): boolean {
    const node = Object(schema) as JsonSchema
    if (node !== schema || '~refine' in node) return false
    if (typeof node.$ref === 'string') return this.isOfKind(this.linked.targets[node.$ref], value)
    const properties = Object.entries(node.properties ?? {})
    const agrees = ([key, child]: [string, JsonSchema]): boolean =>
      child.const === undefined || child.const === Object(value)[key]
    return this.validator(this.own, node, withoutParts).Check(value) && properties.every(agrees)
  }

  private validator(cache: Map<unknown, Validator>, schema: unknown, change?: typeof withoutParts): Validator {
    let validator = cache.get(schema)
    if (validator === undefined) {
      validator = this.compile(change?.(schema as JsonSchema) ?? schema)
      cache.set(schema, validator)
    }
    return validator
  }
}

/** Whether one schema holds for all items, as it does not in a tuple. */
function isList({ items, prefixItems }: JsonSchema): boolean {
  return typeof items === 'object' && !Array.isArray(items) && prefixItems === undefined
}

/** What a schema asks of a value itself, without the parts that `FaultFinder` goes into. */
function withoutParts(node: JsonSchema): JsonSchema {
  const anyValues = (named: unknown): unknown =>
    named && Object.fromEntries(Object.keys(named as object).map((key) => [key, {}]))
  return withKeywords(node, {
    '~kind': undefined,
    $ref: undefined,
    allOf: undefined,
    anyOf: undefined,
    oneOf: undefined,
    items: isList(node) ? undefined : node.items,
    properties: anyValues(node.properties),
    patternProperties: node.additionalProperties === false ? anyValues(node.patternProperties) : undefined,
    additionalProperties: node.additionalProperties === false ? false : undefined,
  })
}

function reportOf(validator: Validator, value: unknown): Fault | undefined {
  if (validator.Check(value)) return undefined
  const [error] = validator.Errors(value)
  // The other messages are made of the schema's words. This one lists the sender's keys.
  const reason = error?.keyword === 'propertyNames' ? 'has a property name that is not allowed' : error?.message
  return { keys: parsePointer(error?.instancePath ?? ''), reason: reason ?? 'is not valid' }
}
