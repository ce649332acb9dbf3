import type { TSchema } from 'typebox'
import { badValue } from '../arguments.js'
import { BodyError } from '../errors.js'

/** Returns the value if it fits the schema, and throws if not. */
export type Check = (value: unknown, line?: number) => unknown

const checks = new WeakMap<object, Promise<Check>>()

/** The check for a schema, compiled once. */
export function checkFor(schema: TSchema): Promise<Check> {
  if (typeof schema !== 'object' || schema === null) throw new TypeError(badValue('schema', 'a TypeBox schema', schema))
  let check = checks.get(schema)
  if (check === undefined) {
    check = compile(schema)
    checks.set(schema, check)
  }
  return check
}

async function compile(schema: TSchema): Promise<Check> {
  // The compiler takes longer to load than Fastify does, so it waits for the first schema.
  const { Compile } = await import('typebox/compile')
  const validator = Compile(schema)
  const names = propertyNames(schema)
  return (value, line) => {
    if (validator.Check(value)) return value
    const [fault] = validator.Errors(value)
    const path = withoutData(fault?.instancePath ?? '', value, names)
    // The other messages are made of the schema's words. This one lists the sender's keys.
    const reason = fault?.keyword === 'propertyNames' ? 'has a property name that is not allowed' : fault?.message
    throw new BodyError(
      'BODY_INVALID_VALUE',
      `${line === undefined ? 'The body' : `Line ${line}`} does not fit the schema: ${path || 'the value'} ${reason}.`,
      { path, ...(line !== undefined && { line }) },
    )
  }
}

function propertyNames(schema: object): Set<string> {
  const names = new Set<string>()
  const nodes = new Set<object>([schema])
  for (const node of nodes) {
    for (const [key, child] of Object.entries(node)) {
      if (typeof child !== 'object' || child === null) continue
      if (key === 'properties') for (const name of Object.keys(child)) names.add(name)
      nodes.add(child)
    }
  }
  return names
}

/** A key that the schema does not name is the sender's data, as in a record, so it shows as `*`. */
function withoutData(pointer: string, value: unknown, names: Set<string>): string {
  let parent = value as Record<string, unknown> | undefined
  let path = ''
  for (const segment of pointer.split('/').slice(1)) {
    const key = segment.replaceAll('~1', '/').replaceAll('~0', '~')
    path += Array.isArray(parent) || names.has(key) ? `/${segment}` : '/*'
    parent = parent?.[key] as typeof parent
  }
  return path
}
