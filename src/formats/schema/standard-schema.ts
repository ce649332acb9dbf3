import { pointerTo, type Validate } from '../json/pointer.js'
import { LIBRARY_OPTIONS } from './library-marks.js'

type Segment = PropertyKey | { readonly key: PropertyKey }

type Result<Value> =
  | { readonly value: Value; readonly issues?: undefined }
  | { readonly issues: readonly { readonly path?: readonly Segment[] | undefined }[] }

/** What this package uses of a Standard Schema (https://standardschema.dev), such as Zod's, Valibot's or ArkType's. */
export interface StandardSchema<Value = unknown> {
  readonly '~standard': {
    readonly validate: (value: unknown) => Result<unknown> | Promise<Result<unknown>>
    readonly types?: { readonly output: Value } | undefined
  }
}

export function isStandardSchema(schema: unknown): schema is StandardSchema {
  return typeof (schema as Partial<StandardSchema> | null | undefined)?.['~standard']?.validate === 'function'
}

/** The JSON Schema of what a Standard Schema takes. */
export function jsonSchemaOf(schema: StandardSchema): unknown {
  const { jsonSchema, vendor } = schema['~standard'] as {
    jsonSchema?: { input?(options: object): unknown }
    vendor?: string
  }
  if (typeof jsonSchema?.input !== 'function') {
    throw new TypeError(
      'the schema must say what each text means, and this Standard Schema gives no JSON Schema. Use TypeBox, Zod 4.2 or ' +
        'ArkType, or wrap a Valibot schema in toStandardJsonSchema of @valibot/to-json-schema',
    )
  }
  return jsonSchema.input({ target: 'draft-2020-12', libraryOptions: LIBRARY_OPTIONS.get(vendor) })
}

/** The library's own messages can quote the value, so no message of ours has them. */
export function standardValidator(schema: StandardSchema): Validate {
  const standard = schema['~standard']
  let names: Set<string> | undefined
  const judge = (result: Result<unknown>, value: unknown): Awaited<ReturnType<Validate>> => {
    if (!result.issues) {
      if ('value' in result) return { value: result.value }
      throw new TypeError('The schema gave a result with neither a value nor issues')
    }
    const segments = Array.from(result.issues[0]?.path ?? [])
    const keys = segments.map((segment) => String(typeof segment === 'object' ? segment.key : segment))
    // Zod and ArkType call it `code`, and Valibot `type`.
    const { code, type } = Object(result.issues[0])
    names ??= wordsIn(schema)
    return {
      path: pointerTo(keys, value, names),
      keys,
      keyword: String(code ?? type ?? 'invalid'),
      reason: undefined,
      issues: result.issues,
    }
  }
  return (value) => {
    const result = standard.validate(value)
    return 'then' in result ? Promise.resolve(result).then((late) => judge(late, value)) : judge(result, value)
  }
}

/** A getter can make a new object each time, so the search needs an end. */
const MOST_OBJECTS = 20_000

/**
 * Every key and string inside a schema object. The standard has no way to list property names, but each library stores
 * them somewhere: for `z.object({ id })`, the result has `id`. A key that is not in it came from the sender.
 */
function wordsIn(schema: object): Set<string> {
  const words = new Set<string>()
  const objects = new Set<object>([schema])
  for (const object of objects) {
    for (const key of Object.keys(object)) {
      words.add(key)
      const child = peek(object, key)
      if (typeof child === 'string') words.add(child)
      else if (Object(child) === child && objects.size < MOST_OBJECTS) objects.add(child as object)
    }
  }
  return words
}

function peek(object: object, key: string): unknown {
  try {
    return Reflect.get(object, key)
  } catch {
    // A getter that throws names nothing.
    return undefined
  }
}
