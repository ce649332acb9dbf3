import type { Static, TSchema } from 'typebox'
import { andThen, type Eventually, ignore } from '../bytes.js'
import { BodyError, type Part, subjectOf } from '../errors.js'
import type { Validate } from '../json/pointer.js'
import { NO_HOST, type SchemaHost } from './host.js'
import { compileJsonSchema } from './json-schema.js'
import { isStandardSchema, type StandardSchema, standardValidator } from './standard-schema.js'

/** The type of what a schema lets through. */
export type Output<Schema extends TSchema> = Schema extends StandardSchema<infer Value> ? Value : Static<Schema>

/** Gives what the schema makes of a value, or throws. */
export type Check = (value: unknown, part?: Part) => Eventually<unknown>

/** Validators recurse, and would run out of stack some way beyond this. */
export const DEEPEST = 512

const checks = new WeakMap<object, WeakMap<object, Eventually<Check>>>()

/** The check for a schema, compiled once. What is no schema throws at once, and one that is faulty rejects. */
export function checkFor(schema: unknown, host: SchemaHost = NO_HOST): Eventually<Check> {
  const known = checks.get(host.key) ?? new WeakMap<object, Eventually<Check>>()
  let check = known.get(schema as object)
  if (check === undefined) {
    check = andThen(isStandardSchema(schema) ? standardValidator(schema) : compileJsonSchema(schema, host), checkOf)
    // The read that needs it may come much later, or never.
    if (check instanceof Promise) check.then((ready) => known.set(schema as object, ready), ignore)
    checks.set(host.key, known.set(schema as object, check))
  }
  return check
}

function checkOf(validate: Validate): Check {
  return (value, part) => {
    if (isDeeperThan(DEEPEST, value)) throw tooDeep(part)
    return andThen(validate(value), (result) => {
      if ('value' in result) return result.value
      const { path, reason } = result
      const message = `${subjectOf(part)} does not fit the schema: ${path || 'the value'} ${reason}.`
      throw new BodyError('BODY_INVALID_VALUE', message, { path, ...part })
    })
  }
}

function isDeeperThan(depth: number, value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false
  if (depth === 0) return true
  if (Array.isArray(value)) return value.some((item) => isDeeperThan(depth - 1, item))
  for (const key in value) if (isDeeperThan(depth - 1, (value as Record<string, unknown>)[key])) return true
  return false
}

export function tooDeep(part: Part | undefined): BodyError {
  const message = `${subjectOf(part)} is nested deeper than the limit of ${DEEPEST} levels. Send a flatter value.`
  return new BodyError('BODY_TOO_DEEP', message, { limit: DEEPEST, ...part })
}
