// Type-checked with the snippets of the docs: each kind of schema gives its type.

import type { TypeBoxTypeProvider } from '@fastify/type-provider-typebox'
import { type } from 'arktype'
import Fastify from 'fastify'
import type { Content } from 'fastify-body-reader/io'
import { signedBy } from 'fastify-body-reader/webhooks'
import type { ZodTypeProvider } from 'fastify-type-provider-zod'
import { Type } from 'typebox'
import * as v from 'valibot'
import { z } from 'zod'

declare const content: Content

type Same<One, Other> = (<T>() => T extends One ? 1 : 2) extends <T>() => T extends Other ? 1 : 2 ? true : false
declare function isNumber<Value>(value: Value): Same<Value, number>

const plain = await content.json({ type: 'object', properties: { id: { type: 'number' } }, required: ['id'] })

export const results: true[] = [
  isNumber(plain.id),
  isNumber((await content.json(Type.Object({ id: Type.Number() }))).id),
  isNumber(await content.json(z.string().transform((text) => text.length))),
]
for await (const { id } of content.reader().items(v.object({ id: v.number() }))) results.push(isNumber(id))
for await (const { id } of content.reader().ndjson(type({ id: 'number' }))) results.push(isNumber(id))
for await (const rows of content.reader().ndjson(Type.Number(), { batch: 9, onInvalid: ({ line }) => line })) {
  for (const row of rows) results.push(isNumber(row))
}
for await (const rows of content.reader().items(z.number(), { batch: 9 })) results.push(...rows.map(isNumber))

const form = { config: { body: { multipart: true } } }
const onRequest = signedBy('stripe', async (request) => request.hostname)
Fastify({ http2: true })
  .withTypeProvider<TypeBoxTypeProvider>()
  .post('/', { ...form, onRequest, schema: { body: Type.Object({ age: Type.Integer() }) } }, ({ body }) =>
    results.push(isNumber(body.age)),
  )
  .withTypeProvider<ZodTypeProvider>()
  .post('/', { ...form, onRequest, schema: { body: z.object({ age: z.coerce.number() }) } }, ({ body }) =>
    results.push(isNumber(body.age)),
  )
