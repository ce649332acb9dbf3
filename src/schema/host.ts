/** What a schema borrows from the server that it is used on. */
export interface SchemaHost {
  /** Stands for all hosts that would give the same answers, and keeps their compiled schemas. */
  readonly key: object
  /** The schemas of `app.addSchema`. */
  getSchemas(): Record<string, unknown>
  /** The compiler of `schema.body`. It may be any library's, and may throw. */
  compile?(schema: object): (value: unknown) => unknown
}

export const NO_HOST: SchemaHost = { key: {}, getSchemas: () => ({}) }
