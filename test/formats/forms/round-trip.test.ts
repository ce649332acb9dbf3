import { TypeBoxValidatorCompiler } from '@fastify/type-provider-typebox'
import axios from 'axios'
import { validatorCompiler as zodCompiler } from 'fastify-type-provider-zod'
import qs from 'qs'
import { Type } from 'typebox'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { randomFor } from '../../support/random.js'
import { serve } from '../../support/serve.js'

const TEXTS = ['plain', '007', 'true', 'Zoë 日本', 'a&b=c+d%20', 'a,b', '"quoted"', '{"a":1}', ' spaced ', 'null']
const KEYS = ['a', 'name', 'größe', 'two words', 'x_1', 'length']

/** A schema in both libraries, and a value that fits it. */
function draw(random, depth, isItem = false) {
  const { below, pick } = random
  const kind =
    depth === 0
      ? 'object'
      : pick(
          'string',
          'number',
          'integer',
          'boolean',
          'enum',
          ...(depth < 3 ? ['object', ...(isItem ? [] : ['array', 'array'])] : []),
        )
  if (kind === 'string')
    return { box: Type.String(), zod: z.string(), value: () => pick(...TEXTS, ...(isItem ? [] : [''])) }
  if (kind === 'number')
    return { box: Type.Number(), zod: z.number(), value: () => pick(0, -1.5, 1e-7, 1e21, below(1e6) / 7) }
  if (kind === 'integer')
    return {
      box: Type.Union([Type.Integer(), Type.Null()]),
      zod: z.int().nullable(),
      value: () => pick(0, -3, 2 ** 53 - 1),
    }
  if (kind === 'boolean') return { box: Type.Boolean(), zod: z.boolean(), value: () => pick(true, false) }
  if (kind === 'enum') return { box: Type.Enum(['1', 'b']), zod: z.enum(['1', 'b']), value: () => pick('1', 'b') }
  if (kind === 'array') {
    const item = draw(random, depth + 1, true)
    return {
      box: Type.Array(item.box),
      zod: z.array(item.zod),
      value: () => Array.from({ length: pick(1, 2, 12) }, item.value),
    }
  }
  const members = [...new Set(Array.from({ length: 1 + below(4) }, () => pick(...KEYS)))].map((key, index) => [
    key,
    draw(random, depth + 1),
    index > 0 && below(2),
  ])
  const mapped = (change) =>
    Object.fromEntries(
      members.flatMap(([key, member, isOptional]) => change(member, isOptional).map((one) => [key, one])),
    )
  return {
    box: Type.Object(mapped(({ box }, isOptional) => [isOptional ? Type.Optional(box) : box])),
    zod: z.object(mapped(({ zod }, isOptional) => [isOptional ? zod.optional() : zod])),
    value: () => mapped(({ value }, isOptional) => (isOptional && below(2) ? [] : [value()])),
  }
}

function formDataOf(entries) {
  const form = new FormData()
  for (const [name, value] of entries) form.append(name, value)
  return form
}

const viaFetch = (bodyOf) => async (url, value) => (await fetch(url, { method: 'POST', body: bodyOf(value) })).json()
const viaAxios =
  (formSerializer, type = 'multipart/form-data') =>
  async (url, value) =>
    (
      await axios.post(url, value, {
        headers: { 'content-type': type },
        formSerializer,
        proxy: false,
        validateStatus: null,
      })
    ).data
const isNested = (value) => typeof value === 'object'
const asJson = (wrap) => (value) =>
  Object.entries(value).map(([name, one]) => [name, isNested(one) ? wrap(JSON.stringify(one)) : String(one)])

const CLIENTS = {
  'axios, with brackets': viaAxios({ indexes: false }),
  'axios, with indexes': viaAxios({ indexes: true }),
  'axios, repeating': viaAxios({ indexes: null }),
  'axios, with dots': viaAxios({ dots: true }),
  'axios, URL-encoded': viaAxios({}, 'application/x-www-form-urlencoded'),
  qs: viaFetch((value) => new URLSearchParams(qs.stringify(value))),
  'qs, with dots': viaFetch((value) => new URLSearchParams(qs.stringify(value, { allowDots: true }))),
  FormData: viaFetch((value) => formDataOf(new URLSearchParams(qs.stringify(value)))),
  'FormData, with Blobs of JSON': viaFetch((value) =>
    formDataOf(asJson((text) => new Blob([text], { type: 'application/json' }))(value)),
  ),
  'URLSearchParams, with JSON': viaFetch((value) => new URLSearchParams(asJson(String)(value))),
}

test.each([
  ['Ajv', 'box', undefined],
  ['the TypeBox compiler', 'box', TypeBoxValidatorCompiler],
  ['Zod', 'zod', zodCompiler],
])('under %s, a value comes back as each client has sent it', async (name, library, validatorCompiler) => {
  const draws = Array.from({ length: 50 }, (_, index) => draw(randomFor(name, index), 0))
  const { url } = await serve((app) => {
    for (const [index, drawn] of draws.entries()) {
      app.post(
        `/${index}`,
        { schema: { body: drawn[library] }, validatorCompiler, config: { body: { form: { maxParts: 9999 } } } },
        async ({ body }) => body,
      )
    }
  })
  for (const [index, drawn] of draws.entries()) {
    const value = drawn.value()
    for (const [client, send] of Object.entries(CLIENTS))
      expect([index, client, await send(`${url}/${index}`, value)]).toEqual([index, client, value])
  }
})
