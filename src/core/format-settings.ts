// Settings that a body carries for the formats. The core passes them on, and only `src/formats/` acts on them.

export type BigIntegers = 'round' | 'string' | 'bigint' | 'refuse'

type PoisonAction = 'error' | 'remove' | 'ignore'

/** What the JSON parser does with `__proto__` and `constructor.prototype` keys, and with integers beyond 2^53. */
export interface JsonSettings {
  readonly protoAction: PoisonAction
  readonly constructorAction: PoisonAction
  readonly bigIntegers?: BigIntegers
}

export const STRICT_JSON: JsonSettings = { protoAction: 'error', constructorAction: 'error' }

/** The server that a schema is used on, which supplies shared schemas and string formats. */
export interface SchemaHost {
  /** The cache key for compiled schemas. Hosts that would give the same answers share one. */
  readonly key: object
  /** The schemas of `app.addSchema`. */
  getSchemas(): Record<string, unknown>
  /** The compiler of `schema.body`. It may be any library's, and may throw. */
  compile?(schema: object): (value: unknown) => unknown
}

/** A route's `form` or `multipart` option, with its defaults filled in and its sizes as numbers. */
export interface FormLimits {
  readonly partLimit: number
  readonly fieldLimit: number
  readonly maxParts: number
}
