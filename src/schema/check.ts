import type { Static, TSchema } from 'typebox'
import { andThen, type Eventually } from '../bytes.js'
import { type BodyError, bodyError, type Row, withHidden } from '../errors/errors.js'
import { stepTo, type Validate } from '../json/pointer.js'
import { NO_HOST, type SchemaHost } from './host.js'
import { jsonSchemaCompiler } from './json-schema.js'
import { isStandardSchema, type StandardSchema, standardValidator } from './standard-schema.js'

/** The type of what a schema lets through. */
export type Output<Schema extends TSchema> = Schema extends StandardSchema<infer Value> ? Value : Static<Schema>

/** Gives what the schema makes of a value, or throws. */
export type Check = (value: unknown, row?: Row) => Eventually<unknown>

/** Validators recurse, and would run out of stack some way beyond this. */
export const DEEPEST = 512

/** Gives a check once its schema is compiled. It rejects for a schema that is faulty. */
export type Compile = () => Eventually<Check>

interface Known {
  readonly compile: (host: SchemaHost) => Eventually<Validate>
  check: Eventually<Check> | undefined
}

const known = new WeakMap<object, WeakMap<object, Known>>()

/** What is no schema throws at once. A schema is compiled once, unless that fails. */
export function checkFor(schema: unknown, host: SchemaHost = NO_HOST): Compile {
  const onHost = known.get(host.key) ?? new WeakMap<object, Known>()
  const entry = onHost.get(schema as object) ?? {
    compile: isStandardSchema(schema)
      ? standardValidator.bind(undefined, schema)
      : jsonSchemaCompiler(schema, host.getSchemas()),
    check: undefined,
  }
  known.set(host.key, onHost.set(schema as object, entry))
  return () => {
    if (entry.check !== undefined) return entry.check
    const check = andThen(entry.compile(host), checkOf)
    entry.check = check
    if (check instanceof Promise) {
      check.then(
        (ready) => Object.assign(entry, { check: ready }),
        () => onHost.delete(schema as object),
      )
    }
    return check
  }
}

function checkOf(validate: Validate): Check {
  return (value, row) => {
    if (isDeeperThan(DEEPEST, value)) throw tooDeep(row)
    return andThen(validate(value), (result) => {
      if ('value' in result) return result.value
      const { path, reason, missing, issues } = result
      const fault = `does not fit the schema: ${path || 'the value'} ${reason}`
      const error = bodyError(
        'BODY_INVALID_VALUE',
        { subject: row, fault },
        { path: missing === undefined ? path : path + stepTo(missing) },
      )
      throw withHidden(error, 'issues', issues)
    })
  }
}

export function isDeeperThan(depth: number, value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false
  if (depth === 0) return true
  if (Array.isArray(value)) return value.some((item) => isDeeperThan(depth - 1, item))
  for (const key in value) if (isDeeperThan(depth - 1, (value as Record<string, unknown>)[key])) return true
  return false
}

export function tooDeep(row: Row | undefined): BodyError {
  const fault = `is nested deeper than the limit of ${DEEPEST} levels`
  return bodyError('BODY_TOO_DEEP', { subject: row, fault, advice: 'Send a flatter value' }, { limit: DEEPEST })
}
