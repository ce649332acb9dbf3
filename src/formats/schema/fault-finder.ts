import type { Validator } from 'typebox/compile'
import { parsePointer } from '../json/pointer.js'
import { type JsonSchema, withKeywords } from './keywords.js'
import { likeliest } from './unions.js'

interface SchemaFault {
  keys: string[]
  keyword: string
  reason: string
  /** The property that the object at `keys` lacks, if that is its fault. */
  missing?: string | undefined
}

/** Checking a whole item first skips good ones quickly. In lists nested deeper than this, it would repeat too much work. */
const TRIED_WHOLE = 2

/** The keywords that hold schemas, which the search goes into or judges itself. */
const WITHOUT_PARTS: JsonSchema = Object.fromEntries(
  `~kind $ref allOf anyOf oneOf if then else not items prefixItems additionalItems contains minContains maxContains
   properties patternProperties additionalProperties propertyNames dependentSchemas unevaluatedItems unevaluatedProperties`
    .split(/\s+/)
    .map((keyword) => [keyword, undefined]),
)

const here = (keyword: string, reason: string): SchemaFault => ({ keys: [], keyword, reason })

/** We enforce some keywords as refinements, which only their messages tell apart. */
function keywordOf(keyword = 'invalid', reason = ''): string {
  if (keyword !== '~refine') return keyword
  if (reason === 'must not have duplicate items') return 'uniqueItems'
  return /^must (?:match|be within its) (format\w*) /.exec(reason)?.[1] ?? keyword
}

/**
 * Finds the first fault in a value that is known to have one. TypeBox's own report interprets the schema over the whole
 * value, at several times the cost of parsing it, so it is asked only about keywords that hold no schema.
 */
export class FaultFinder {
  private readonly targets: Record<string, unknown>
  private readonly compile: (node: unknown) => Validator
  private readonly validators = { whole: new Map<unknown, Validator>(), own: new Map<unknown, Validator>() }

  constructor(targets: Record<string, unknown>, compile: (node: unknown) => Validator) {
    this.targets = targets
    this.compile = compile
  }

  find(schema: unknown, value: unknown, lists: number): SchemaFault | undefined {
    if (typeof schema === 'boolean')
      return schema
        ? undefined
        : here('additionalProperties', 'must not be there, as the schema allows no additional property or item')
    const node = schema as JsonSchema
    const isObject = typeof value === 'object' && value !== null
    return (
      (isObject ? this[Array.isArray(value) ? 'inItems' : 'inProperties'](node, value as never, lists) : undefined) ??
      this.inBranches(node, value, lists) ??
      this.inItself(node, value)
    )
  }

  private under(
    key: string | number,
    child: unknown,
    schema: unknown,
    lists: number,
    isEntry: boolean,
  ): SchemaFault | undefined {
    const isTriedWhole = (isEntry && lists < TRIED_WHOLE) || typeof child !== 'object'
    if (schema === undefined || (isTriedWhole && this.passes(schema, child))) return undefined
    const fault = this.find(schema, child, lists + Number(isEntry))
    fault?.keys.unshift(String(key))
    return fault
  }

  private inItems(node: JsonSchema, items: unknown[], lists: number): SchemaFault | undefined {
    const tuple = (Array.isArray(node.items) ? node.items : (node.prefixItems ?? [])) as unknown[]
    const rest = Array.isArray(node.items) ? node.additionalItems : node.items
    for (let at = 0; at < (rest === undefined ? Math.min(tuple.length, items.length) : items.length); at++) {
      const fault = this.under(at, items[at], tuple[at] ?? rest, lists, at >= tuple.length)
      if (fault) return fault
    }
    if (node.contains === undefined) return undefined
    const { minContains = 1, maxContains = Infinity } = node as Record<string, number | undefined>
    const count = items.reduce((sum: number, item) => sum + Number(this.passes(node.contains, item)), 0)
    if (count < minContains)
      return here('contains', `must contain at least ${minContains} valid item${minContains === 1 ? '' : 's'}`)
    return count > maxContains
      ? here('maxContains', `must contain at most ${maxContains} valid item${maxContains === 1 ? '' : 's'}`)
      : undefined
  }

  private inProperties(node: JsonSchema, fields: JsonSchema, lists: number): SchemaFault | undefined {
    const {
      properties = {},
      patternProperties = {},
      additionalProperties,
      propertyNames,
    } = node as Record<string, JsonSchema>
    const patterns = Object.entries(patternProperties).map(([text, schema]) => [new RegExp(text, 'u'), schema] as const)
    const judgesAll = patterns.length > 0 || (additionalProperties ?? propertyNames) !== undefined
    const dependents = Object.entries({ ...(node.dependencies as object), ...(node.dependentSchemas as object) })
    let fault: SchemaFault | undefined
    for (const key of judgesAll || node.properties ? Object.keys(fields) : []) {
      if (propertyNames !== undefined && !this.passes(propertyNames, key))
        return here('propertyNames', 'has a property name that is not allowed')
      let isNamed = Object.hasOwn(properties, key)
      if (isNamed) fault = this.under(key, fields[key], properties[key], lists, false)
      for (const [pattern, schema] of patterns) {
        if (!pattern.test(key)) continue
        isNamed = true
        fault ??= this.under(key, fields[key], schema, lists, true)
      }
      if (!isNamed) fault = this.under(key, fields[key], additionalProperties, lists, true)
      if (fault) return fault
    }
    for (const [key, schema] of dependents) {
      if (Object.hasOwn(fields, key) && !Array.isArray(schema)) fault ??= this.find(schema, fields, lists)
    }
    return fault
  }

  private inBranches(node: JsonSchema, value: unknown, lists: number): SchemaFault | undefined {
    const { allOf = [], anyOf, oneOf } = node as Record<string, unknown[] | undefined>
    const chosen = node.if === undefined ? undefined : this.passes(node.if, value) ? node.then : node.else
    for (const schema of [typeof node.$ref === 'string' ? this.targets[node.$ref] : undefined, ...allOf, chosen]) {
      const fault = schema === undefined ? undefined : this.find(schema, value, lists)
      if (fault) return fault
    }
    for (const choices of [anyOf, oneOf]) {
      if (choices === undefined) continue
      const fitting = choices.filter((schema) => this.passes(schema, value))
      if (choices === oneOf && fitting.length > 1) return here('oneOf', 'must match exactly one schema in oneOf')
      if (fitting.length > 0) continue
      const likely = likeliest(choices, value, this.targets)
      if ('keys' in likely)
        return { keys: likely.keys, keyword: 'enum', reason: 'must be equal to one of the allowed values' }
      return this.find(likely.choice, value, lists)
    }
    return node.not !== undefined && this.passes(node.not, value)
      ? here('not', 'must not match the schema in "not"')
      : undefined
  }

  private inItself(node: JsonSchema, value: unknown): SchemaFault | undefined {
    const validator = this.validator('own', node)
    if (!validator.Check(value)) {
      const [error] = validator.Errors(value)
      const { requiredProperties, dependencies } = (error?.params ?? {}) as Record<string, string[] | undefined>
      const missing = (requiredProperties ?? dependencies)?.find((name) => (value as JsonSchema)[name] === undefined)
      const reason = error?.message ?? 'is not valid'
      return {
        keys: parsePointer(error?.instancePath ?? ''),
        keyword: keywordOf(error?.keyword, reason),
        reason,
        missing,
      }
    }
    // No other keyword has a fault, so if the value still fails, it fails `unevaluatedItems` or `unevaluatedProperties`.
    const kind = Array.isArray(value) ? 'Items' : 'Properties'
    const isUnevaluated = node[`unevaluated${kind}`] !== undefined && !this.passes(node, value)
    return isUnevaluated ? here(`unevaluated${kind}`, `must not have unevaluated ${kind.toLowerCase()}`) : undefined
  }

  private passes(schema: unknown, value: unknown): boolean {
    return this.validator('whole', schema).Check(value)
  }

  private validator(kind: 'whole' | 'own', schema: unknown): Validator {
    let validator = this.validators[kind].get(schema)
    if (validator === undefined) {
      validator = this.compile(kind === 'own' ? withKeywords(schema as JsonSchema, WITHOUT_PARTS) : schema)
      this.validators[kind].set(schema, validator)
    }
    return validator
  }
}
