import type { JsonSchema } from './keywords.js'

// Which choice of a union the sender meant. Going down every choice for its fault could take exponential time.

/** A schema, with those that it takes in by `$ref` and `allOf`. */
function includedSchemas(schema: unknown, targets: Record<string, unknown>): JsonSchema[] {
  const parts = new Set([Object(schema) as JsonSchema])
  for (const { $ref, allOf = [] } of parts) {
    for (const part of [...(allOf as unknown[]), ...(typeof $ref === 'string' ? [targets[$ref]] : [])])
      parts.add(Object(part))
  }
  return [...parts]
}

function allowedValues(parts: JsonSchema[]): unknown[] | undefined {
  const part = parts.find((node) => node.const !== undefined || node.enum !== undefined)
  return part && ((part.enum as unknown[] | undefined) ?? [part.const])
}

function hasType({ type }: JsonSchema, value: unknown): boolean {
  const own = value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value
  return type === undefined || [type].flat().some((name) => name === own || (name === 'integer' && own === 'number'))
}

/** The value's type counts most, then the constants by which unions are told apart, then the required keys. */
function likeness(schema: unknown, value: unknown, targets: Record<string, unknown>): { score: number; tag?: string } {
  const parts = includedSchemas(schema, targets)
  if (schema === false || !parts.every((part) => hasType(part, value))) return { score: -Infinity }
  const fields = Object(value) as JsonSchema
  const result: { score: number; tag?: string } = { score: allowedValues(parts) === undefined ? 0 : -1 }
  for (const { properties = {}, required = [] } of parts) {
    for (const [key, child] of Object.entries(properties as JsonSchema)) {
      const allowed = Object.hasOwn(fields, key) ? allowedValues(includedSchemas(child, targets)) : undefined
      if (allowed?.includes(fields[key])) result.score += 100
      else if (allowed?.length === 1) Object.assign(result, { score: result.score - 100, tag: key })
    }
    if ((required as string[]).every((key) => Object.hasOwn(fields, key))) result.score += 0.1
  }
  return result
}

/** The member that the sender most likely meant. For `{ kind: 'x' }`, where no member has that kind, `{ keys: ['kind'] }`. */
export function likeliest(
  choices: unknown[],
  value: unknown,
  targets: Record<string, unknown>,
): { choice: unknown } | { keys: string[] } {
  const scored = choices.map((choice) => ({ choice, ...likeness(choice, value, targets) }))
  const best = scored.reduce(
    (one, other) => (other.score > one.score ? other : one),
    scored[0] ?? { choice: false, score: 0 },
  )
  if (choices.length < 2) return best
  if (allowedValues(includedSchemas(best.choice, targets)) !== undefined) return { keys: [] }
  return best.tag === undefined ? best : { keys: [best.tag] }
}
