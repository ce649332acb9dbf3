// Type-checked with the snippets of the docs: each kind of schema gives its type.
import { type } from 'arktype'
import type { Content } from 'fastify-body-reader/io'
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
