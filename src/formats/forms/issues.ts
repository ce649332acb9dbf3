// Each validator reports its errors in its own way. This file turns them into one.

/** One error of a validator. */
export interface Issue {
  /** The keys that lead to the value that is wrong, or missing. */
  readonly keys: readonly string[]
  readonly keyword: string
  readonly message: string
  readonly params: Readonly<Record<string, unknown>>
  /** Where in a JSON Schema the rule is. */
  readonly schemaPath: string
  /** For a union of Zod's, the issues of each member. Ajv and TypeBox list those ahead of the union's own instead. */
  readonly branches: Issue[][] | undefined
}

interface Reported {
  readonly instancePath?: string
  readonly path?: unknown
  readonly schemaPath?: string
  readonly keyword?: string
  readonly code?: string
  readonly type?: string
  readonly message?: string
  readonly params?: Record<string, unknown>
}

/** The parameters that name the keys which an error is about, in Ajv, TypeBox and Zod. */
const KEY_PARAMETERS = `missingProperty additionalProperty unevaluatedProperty propertyName requiredProperties
  additionalProperties unevaluatedProperties propertyNames keys tag`.split(/\s+/)

/** The list of errors that a `validationError` carries, if any. Zod's own error has `issues`, and an async Ajv's `errors`. */
export function listIn(error: object): unknown[] | undefined {
  const { validation, issues, errors, details } = error as Record<string, unknown>
  return [validation, issues, errors, details].find(Array.isArray)
}

/** TypeBox has one error for all missing properties. It becomes one issue for each. */
export function issuesOf(list: unknown[], keysOf: (pointer: string) => string[], base: string[] = []): Issue[] {
  return list.flatMap((item): Issue[] => {
    const error: Reported = Object(item)
    const params = error.params ?? (error as Record<string, unknown>)
    const own = Array.isArray(error.path)
      ? error.path.map((step) => String(typeof step === 'object' ? step.key : step))
      : keysOf(error.instancePath ?? '')
    const keys = [...base, ...own]
    const schemaPath = error.schemaPath ?? ''
    // TypeBox reports an unknown property twice. The other error has the better words.
    if (error.keyword === 'boolean' && schemaPath.endsWith('/additionalProperties')) return []
    // ajv-errors gives one error in the app's words, with those that it replaces inside. They may be about several inputs.
    if (error.keyword === 'errorMessage' && Array.isArray(params.errors)) {
      const inner = issuesOf(params.errors, keysOf, base).map((one) => ({
        ...one,
        message: error.message ?? one.message,
      }))
      if (inner.some((one) => one.keys.length > keys.length)) return inner
    }
    const issue = {
      keys,
      keyword: error.keyword ?? error.code ?? error.type ?? 'invalid',
      message: error.message ?? 'is not valid',
      params,
      schemaPath,
      branches:
        Array.isArray(params.errors) && params.errors.every(Array.isArray)
          ? params.errors.map((branch) => issuesOf(branch, keysOf, keys))
          : undefined,
    }
    const named = KEY_PARAMETERS.map((name) => params[name]).find(
      (value) => typeof value === 'string' || Array.isArray(value),
    )
    return named === undefined ? [issue] : [named].flat().map((key) => ({ ...issue, keys: [...keys, String(key)] }))
  })
}
