import type { Static, TSchema } from 'typebox'
import { andThen, type Eventually } from '../../core/bytes.js'
import { type BodyError, bodyError, type Row, withHidden } from '../../core/errors/errors.js'
import type { SchemaHost } from '../../core/format-settings.js'
import { stepTo, type Validate } from '../json/pointer.js'
import { NO_HOST, SchemaCache } from './host.js'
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

const checkCache = new SchemaCache<Known>()

/** Throws at once if `schema` is not a schema. It compiles each schema once, and tries again after a failure. */
export function checkFor(schema: unknown, host: SchemaHost = NO_HOST): Compile {
  const entry = checkCache.get(schema, host, () => ({
    compile: isStandardSchema(schema)
      ? standardValidator.bind(undefined, schema)
      : jsonSchemaCompiler(schema, host.getSchemas()),
    check: undefined,
  }))
  return () => {
    if (entry.check !== undefined) return entry.check
    const check = andThen(entry.compile(host), checkOf)
    entry.check = check
    if (check instanceof Promise) {
      check.then(
        (ready) => Object.assign(entry, { check: ready }),
        () => checkCache.forget(schema, host),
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
      const { path, keys, keyword, reason, missing, issues } = result
      const fault = `does not fit the schema: ${path || 'the value'} ${reason ?? 'is missing or not valid'}`
      const rule = { keys: missing === undefined ? keys : [...keys, missing], keyword, reason }
      const error = bodyError(
        'BODY_INVALID_VALUE',
        { subject: row, fault, rule },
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
