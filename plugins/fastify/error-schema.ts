import type { Static, TInteger, TObject, TOptional, TString } from 'typebox'

type Schema = TObject<{ statusCode: TInteger; code: TOptional<TString>; error: TString; message: TString }>

/** Adds TypeBox's hidden marks by hand, as loading TypeBox takes longer than loading the rest of this package. */
function marked(kind: string, schema: object, optional = false): object {
  Object.defineProperty(schema, '~kind', { value: kind, configurable: true, writable: true })
  if (optional) Object.defineProperty(schema, '~optional', { value: true, configurable: true, writable: true })
  return schema
}

/** The TypeBox schema of what Fastify's default error handler sends for a `BodyError`, for `schema.response`. */
export const BodyErrorResponse = marked('Object', {
  type: 'object',
  required: ['statusCode', 'error', 'message'],
  properties: {
    statusCode: marked('Integer', { type: 'integer' }),
    // Other errors share these statuses, and may have no code.
    code: marked('String', { type: 'string' }, true),
    error: marked('String', { type: 'string' }),
    message: marked('String', { type: 'string' }),
  },
}) as Schema

export type BodyErrorResponse = Static<Schema>
