import { TypeBoxValidatorCompiler } from '@fastify/type-provider-typebox'
import { submissionOf } from 'fastify-body-reader'
import { validatorCompiler } from 'fastify-type-provider-zod'
import { Type as T } from 'typebox'
import { Settings } from 'typebox/system'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { KB, MULTIPART, noise } from '../../support/bytes.js'
import { JSON_TYPE } from '../../support/clients.js'
import { JPEG, PNG } from '../../support/files.js'
import { field, file, formOf } from '../../support/forms.js'
import { randomFor } from '../../support/random.js'
import { serve } from '../../support/serve.js'

Settings.Set({ maxErrors: 10_000 })

const COMPILERS = { Ajv: undefined, TypeBox: TypeBoxValidatorCompiler, Zod: validatorCompiler }
const URL_ENCODED = { 'content-type': 'application/x-www-form-urlencoded' }
const PICTURE = { format: 'binary', contentMediaType: 'image/png', maxLength: KB }

async function start(body, validator = 'Ajv', options = {}) {
  const handler = async (request) => {
    const { fields, errors } = submissionOf(request)
    const isMultipart = request.headers['content-type'].startsWith('multipart/')
    const files = isMultipart ? (await request.content.files('photos')).map(({ filename }) => filename) : []
    return { fields: [...fields], errors, body: request.body, files, hasFailed: request.validationError !== undefined }
  }
  const route = { attachValidation: true, config: { body: { form: true } }, validatorCompiler: COMPILERS[validator] }
  const server = await serve(
    (app) => app.post('/', { ...route, schema: { body }, ...options }, options.answer ?? handler),
    {
      server: { ajv: { customOptions: { allErrors: true, logger: false } } },
    },
  )
  const post = (...parts) => server.send({ headers: MULTIPART, body: formOf(...parts) })
  /** Sends the text in both encodings, which must give the same answer. */
  const postBoth = async (text) => {
    const fields = new URLSearchParams(text)
    const { json } = await server.send({ headers: URL_ENCODED, body: String(fields) })
    expect((await post(...[...fields].map(([name, value]) => field(name, value)))).json).toEqual(json)
    return json
  }
  const namesFor = async (text) => (await postBoth(text)).errors.map(({ name }) => name)
  return { ...server, post, postBoth, namesFor }
}

const Order = T.Object({
  name: T.String({ minLength: 2 }),
  price: T.Number({ minimum: 0 }),
  size: T.Union([T.Literal('s'), T.Literal('m'), T.Literal('l')]),
  weight: T.Union([T.Number({ minimum: 1 }), T.Null()]),
  tags: T.Optional(T.Array(T.Enum(['a', 'b']))),
  lines: T.Array(T.Object({ sku: T.String({ minLength: 1 }), qty: T.Integer({ minimum: 1 }) })),
  pay: T.Union([
    T.Object({ by: T.Literal('card'), code: T.Integer({ minimum: 100 }) }),
    T.Object({ by: T.Literal('bank'), code: T.String({ minLength: 5 }), bank: T.String({ minLength: 1 }) }),
  ]),
  photos: T.Optional(T.Array(T.String(PICTURE), { maxItems: 2 })),
})
const order = z.object({
  name: z.string().min(2),
  price: z.number('Type a price').min(0),
  size: z.union([z.literal('s'), z.literal('m'), z.literal('l')]),
  weight: z.number().min(1).nullable(),
  tags: z.array(z.enum(['a', 'b'])).optional(),
  lines: z.array(z.object({ sku: z.string().min(1), qty: z.int().min(1) })),
  pay: z.discriminatedUnion('by', [
    z.object({ by: z.literal('card'), code: z.int().min(100) }),
    z.object({ by: z.literal('bank'), code: z.string().min(5), bank: z.string().min(1) }),
  ]),
  photos: z.array(z.string().meta(PICTURE)).max(2).optional(),
})
const GOOD = {
  name: 'Lamp',
  price: '12.5',
  size: 's',
  weight: '',
  'lines[0][sku]': 'A',
  'lines[0][qty]': '1',
  'pay[code]': '123',
  'pay[by]': 'card',
}
const goodParts = Object.entries(GOOD).map(([name, value]) => field(name, value))

describe.each(Object.keys(COMPILERS))('under %s', (validator) => {
  const startOrder = (options = {}) => start(validator === 'Zod' ? order : Order, validator, options)

  test('a good form has no errors', async () => {
    expect(await (await startOrder()).postBoth(GOOD)).toMatchObject({
      fields: Object.entries(GOOD),
      errors: [],
      hasFailed: false,
      body: { price: 12.5, weight: null, pay: { code: 123 } },
    })
  })

  test('random forms with known mistakes have exactly those inputs named', async () => {
    const { postBoth } = await startOrder()
    for (let index = 0; index < 120; index++) {
      const { below, pick } = randomFor('mistakes', index)
      const spell = pick(
        (...keys) => keys.join('.'),
        (first, ...keys) => first + keys.map((key) => `[${key}]`).join(''),
      )
      const [fields, wrong] = [[], []]
      const input = (name, good, ...bad) => {
        const text = below(4) === 0 ? pick(...bad) : good
        if (text !== good) wrong.push(name)
        if (text !== undefined) fields.splice(below(fields.length + 1), 0, [name, text])
      }
      input('name', 'Lamp', 'x', '', undefined)
      input('price', '3', '12,50', '-1', '', '9007199254740993', undefined)
      input('size', 'm', 'xl', '')
      input('weight', pick('', '2'), 'heavy', '0.5')
      input('tags[]', 'a', 'c')
      for (let row = 0, count = 1 + below(4); row < count; row++) {
        const name = (key) => spell('lines', 3 * row, key)
        if (row < count - 1 && below(2)) fields.push([name('sku'), ''], [name('qty'), ''])
        else if (below(2)) {
          fields.push([name('sku'), 'A'])
          input(name('qty'), '2', 'two', '0', '1.5', '', undefined)
        } else {
          fields.push([name('qty'), '2'])
          input(name('sku'), 'A', '', undefined)
        }
      }
      const by = pick('card', 'bank')
      fields.push([spell('pay', 'by'), by])
      if (by === 'card') input(spell('pay', 'code'), '123', 'abcdef', '7', '')
      else input(spell('pay', 'code'), '0012345', '123', '')
      if (by === 'bank') input(spell('pay', 'bank'), 'B', '', undefined)

      const answer = await postBoth(fields)
      expect([fields, answer.errors.map(({ name }) => name).sort(), answer.hasFailed]).toEqual([
        answer.fields,
        wrong.sort(),
        wrong.length > 0,
      ])
    }
  })

  test('a tag that names no member is the one error of its union', async () => {
    expect(await (await startOrder()).namesFor({ ...GOOD, 'pay[by]': 'cash' })).toEqual(['pay[by]'])
  })

  test('a bad file is named, is in neither the body nor files(), and the rest of the form arrives', async () => {
    const { post } = await startOrder()
    for (const [bytes, keyword, message] of [
      [JPEG, 'contentMediaType', 'Choose a file of the type image/png'],
      [Buffer.concat([PNG, noise(200 * KB)]), 'maxLength', 'Choose a file of at most 1 KB'],
    ]) {
      const { json } = await post(file('photos[]', 'bad.png', bytes), ...goodParts, file('photos[]', 'good.png', PNG))
      expect(json).toMatchObject({
        errors: [{ name: 'photos[]', keyword, message }],
        fields: Object.entries(GOOD),
        files: ['good.png'],
        body: { photos: ['good.png'] },
        hasFailed: true,
      })
    }
    const three = ['a', 'b', 'c'].map((name) => file('photos', name, PNG))
    expect((await post(...three, ...goodParts)).json.errors).toMatchObject([{ name: 'photos', keyword: 'maxItems' }])
  })

  test('a handler that throws validationError gives the answer of a route without attachValidation', async () => {
    const answer = async ({ validationError }) => Promise.reject(validationError)
    const servers = [await startOrder({ answer }), await startOrder({ answer, attachValidation: false })]
    for (const part of [field('lines[1][qty]', 'x'), file('photos', 'a', JPEG), file('photos', 'a', noise(2 * KB))]) {
      const [attached, plain] = await Promise.all(servers.map(({ post }) => post(...goodParts, part)))
      expect([attached.status, attached.json]).toEqual([plain.status, plain.json])
      expect(plain.json.code).toMatch(/^BODY_/)
    }
  })

  test('a hook sees the fields beside a bad file, and may mend a text', async () => {
    const preValidation = async ({ body }) => {
      if (body.price === '12,50') body.price = 12.5
    }
    const { post } = await startOrder({ preValidation })
    const parts = [...goodParts.toSpliced(1, 1), field('price', '12,50')]
    expect((await post(...parts)).json).toMatchObject({ hasFailed: false, errors: [], body: { price: 12.5 } })
    expect((await post(file('photos', 'a', JPEG), ...parts)).json.errors).toMatchObject([{ name: 'photos' }])
  })
})

test("Zod's own message shows, and ours stands where the validator would take the text", async () => {
  expect((await (await start(order, 'Zod')).postBoth({ ...GOOD, price: 'x' })).errors).toEqual([
    { name: 'price', keyword: 'invalid_type', message: 'Type a price' },
  ])
  // Ajv would read this as 16.
  expect((await (await start(Order)).postBoth({ ...GOOD, price: '0x10' })).errors).toEqual([
    { name: 'price', keyword: 'type', message: 'Enter a number, such as 12 or 0.5' },
  ])
})

test("a rule of the whole form has the name ''", async () => {
  const schema = z.object({ a: z.string(), 'b/c': z.number() }).refine(({ a }) => a !== 'no', 'Not that')
  const { namesFor } = await start(schema, 'Zod')
  expect([await namesFor('a=no&b/c=1'), await namesFor('a=yes')]).toEqual([[''], ['b/c']])
})

test("what a validator throws is the app's 500", async () => {
  const throwing = () => {
    throw new Error('The database is down')
  }
  for (const validate of [throwing, async () => throwing()]) {
    const { post } = await start(Order, 'Ajv', { validatorCompiler: () => validate })
    for (const parts of [goodParts, [field('price', 'x')]]) expect((await post(...parts)).status).toBe(500)
  }
})

test('a fault of the query is in validationError alone', async () => {
  const { send } = await start(Order, 'Ajv', { schema: { body: Order, querystring: T.Object({ page: T.Number() }) } })
  const { json } = await send({ headers: URL_ENCODED, body: String(new URLSearchParams(GOOD)) })
  expect(json).toMatchObject({ hasFailed: true, errors: [] })
})

test('a fault of the whole body still ends the request', async () => {
  const { send, post } = await start(Order, 'Ajv', { config: { body: { limit: '10kb', form: true } } })
  expect((await post(file('photos', 'a', noise(20 * KB)))).json.code).toBe('BODY_TOO_LARGE')
  expect((await send({ headers: MULTIPART, body: formOf(...goodParts).subarray(0, -20) })).json.code).toBe(
    'BODY_TRUNCATED',
  )
})

test('JSON on the same route has errors and no fields', async () => {
  const { send } = await start(T.Object({ n: T.Number() }))
  const { json } = await send({ headers: JSON_TYPE, body: '{"n":"x"}' })
  expect([json.fields, json.errors]).toEqual([[], [{ name: 'n', keyword: 'type', message: 'must be number' }]])
})

test('each of 1,000 wrong fields and false files has its error', async () => {
  const { post } = await start(
    T.Object({ rows: T.Array(T.Object({ n: T.Number(), f: T.Optional(T.String(PICTURE)) })) }),
  )
  const parts = Array.from({ length: 500 }, (_, at) => [field(`rows[${at}][n]`, 'x'), file(`rows[${at}][f]`, 'a', 'x')])
  const names = parts.flatMap((_, at) => [`rows[${at}][n]`, `rows[${at}][f]`])
  expect((await post(...parts.flat())).json.errors.map(({ name }) => name)).toEqual(names)
})

test('a field of JSON with many faults has one error, and hides no other', async () => {
  const row = { type: 'object', required: ['a', 'b'], properties: { a: { type: 'integer' }, b: { type: 'integer' } } }
  const body = {
    type: 'object',
    properties: { rows: { type: 'array', items: row }, rowsLeft: { type: 'array', items: row } },
  }
  const route = { schema: { body }, attachValidation: true, config: { body: { form: true } } }
  const { send } = await serve((app) => app.post('/', route, async (request) => submissionOf(request).errors), {
    server: { ajv: { customOptions: { allErrors: true } } },
  })
  const headers = { 'content-type': 'application/x-www-form-urlencoded' }
  const { json } = await send({ headers, body: `rows=[${'{},'.repeat(999)}{}]&rowsLeft[0][a]=1` })
  expect(json.map(({ name }) => name)).toEqual(['rows', 'rowsLeft[0][b]'])
})
