import ajvErrors from 'ajv-errors'
import { submissionOf } from 'fastify-body-reader'
import { validatorCompiler } from 'fastify-type-provider-zod'
import { Type as T } from 'typebox'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { MULTIPART } from '../../support/bytes.js'
import { read } from '../../support/csv.js'
import { field, formOf } from '../../support/forms.js'
import { serve } from '../../support/serve.js'

const URL_ENCODED = { 'content-type': 'application/x-www-form-urlencoded' }
const UUID = '0b9f8e0c-4d1e-4c55-9d6a-2f0a5a6b7c8d'
const closed = (properties) => T.Object(properties, { additionalProperties: false })

/** Gives a function that sends a form in both encodings. The answer is its value, or the names of its bad inputs. */
async function start(body, { ajv = {}, setup = (_app) => {} } = {}) {
  const route = { schema: { body }, attachValidation: true, config: { body: { form: true } } }
  const handler = async (request) =>
    request.validationError ? submissionOf(request).errors.map(({ name }) => name) : request.body
  const server = await serve(
    (app) => {
      if (body instanceof z.ZodType) app.setValidatorCompiler(validatorCompiler)
      setup(app)
      app.post('/', route, handler)
    },
    { server: { ajv: { ...ajv, customOptions: { logger: false, ...ajv.customOptions } } } },
  )
  return async (text) => {
    const parts = [...new URLSearchParams(text)].map(([name, value]) => field(name, value))
    const { json } = await server.send({ headers: URL_ENCODED, body: text })
    expect((await server.send({ headers: MULTIPART, body: formOf(...parts) })).json).toEqual(json)
    return json
  }
}

describe('Ajv loses nothing', () => {
  test.each([T.Number(), T.Integer(), T.Boolean(), T.Array(T.Number())])(
    'a default of null beside %j',
    async (type) => {
      const a = T.Optional(T.Union([type, T.Null()], { default: null }))
      const post = await start(T.Object({ a, rows: T.Optional(T.Array(T.Object({ id: T.Integer(), a }))) }))
      expect(await post('a=')).toEqual({ a: null })
      expect(await post('rows[0][id]=1')).toEqual({ a: null, rows: [{ id: 1, a: null }] })
    },
  )

  test.each(['12345678901234567890', '007', '1e3', '0x10', '1.50'])('%s under a number or a string', async (text) => {
    const id = T.Union([T.Number(), T.String()])
    const post = await start(T.Object({ id, ids: T.Array(id), byName: T.Record(T.String(), id) }))
    expect(await post(`id=${text}&ids[]=${text}&byName[a]=${text}`)).toEqual({
      id: text,
      ids: [text],
      byName: { a: text },
    })
  })

  test('a coercion that says the same stays', async () => {
    const post = await start(T.Object({ id: T.Union([T.Integer(), T.String()]) }))
    expect(await post('id=8')).toEqual({ id: 8 })
  })

  const Payment = T.Union([
    closed({ kind: T.Literal('cash'), change: T.Optional(T.Number()) }),
    closed({ kind: T.Literal('card'), note: T.Optional(T.String({ maxLength: 3 })) }),
  ])

  test('a field of the member that the tag picks is kept, and is validated', async () => {
    const post = await start(Payment)
    expect(await post('kind=card&note=hi')).toEqual({ kind: 'card', note: 'hi' })
    expect(await post('kind=card&note=hi&change=2&other=1')).toEqual({ kind: 'card', note: 'hi' })
    expect(await post('kind=card&note=too+long')).toEqual(['note'])
  })

  test('so is one in a list of such unions', async () => {
    const post = await start(T.Object({ all: T.Array(Payment) }))
    const all = [
      { kind: 'card', note: 'hi' },
      { kind: 'cash', change: 2 },
    ]
    expect(await post('all[0][kind]=card&all[0][note]=hi&all[1][kind]=cash&all[1][change]=2')).toEqual({ all })
  })

  test("the app's own preHandler hook sees the form's values, as plain objects", async () => {
    const seen = []
    const setup = (app) => app.addHook('preHandler', async ({ body }) => void seen.push(structuredClone(body)))
    const post = await start(T.Object({ a: T.Union([T.Number(), T.Null()]), pay: Payment }), { setup })
    await post('a=&pay[kind]=card')
    expect(seen).toEqual(Array(2).fill({ a: null, pay: { kind: 'card' } }))
  })

  test("the work of an app's keyword stays", async () => {
    const upper = {
      keyword: 'upper',
      modifying: true,
      validate(_rule, text, _schema, { parentData, parentDataProperty }) {
        parentData[parentDataProperty] = text.toUpperCase()
        return true
      },
    }
    const code = T.Union([T.String({ upper: true }), T.Null()])
    const post = await start(T.Object({ code }), { ajv: { customOptions: { keywords: [upper] } } })
    expect(await post('code=de')).toEqual({ code: 'DE' })
  })
})

describe('a union is converted by its members', () => {
  test.each([
    ['a UUID', T.String({ format: 'uuid' }), z.uuid(), UUID],
    ['a pattern', T.String({ pattern: '^0\\d+$' }), z.string().regex(/^0\d+$/), '007'],
    ['a long text', T.String({ minLength: 3 }), z.string().min(3), '007'],
  ])('a number or %s', async (_name, typed, zod, text) => {
    for (const schema of [T.Object({ v: T.Union([T.Number(), typed]) }), z.object({ v: z.number().or(zod) })]) {
      const post = await start(schema)
      expect([await post('v=5'), await post(`v=${text}`), await post('v=x')]).toEqual([{ v: 5 }, { v: text }, ['v']])
      expect(await read(`v\n5\n${text}`, schema)).toEqual([{ v: 5 }, { v: text }])
    }
  })

  test('a date or nothing', async () => {
    const day = T.Union([T.String({ format: 'date' }), T.Literal('')])
    for (const schema of [T.Object({ day }), z.object({ day: z.iso.date().or(z.literal('')) })]) {
      expect(await read('day,n\n14.03.2026,1\n,2', schema)).toEqual([{ day: '2026-03-14' }, { day: '' }])
    }
  })

  test("a browser's datetime-local or nothing", async () => {
    const post = await start(T.Object({ at: T.Union([T.String({ format: 'iso-date-time' }), T.Literal('')]) }))
    expect([await post('at=2026-03-14T09:30'), await post('at=')]).toEqual([{ at: '2026-03-14T09:30:00' }, { at: '' }])
  })

  test('a blank is never 1970', async () => {
    const first = z.object({ day: z.coerce.date().or(z.null()) })
    expect(await (await start(first))('day=')).toEqual(['day'])
    await expect(read('day,n\n,1', first)).rejects.toMatchObject({ code: 'BODY_INVALID_VALUE' })
    for (const day of [z.null().or(z.coerce.date()), z.coerce.date().nullable()]) {
      expect(await (await start(z.object({ day })))('day=')).toEqual({ day: null })
    }
  })
})

test('the hidden input of a list of checkboxes clears its default', async () => {
  const post = await start(T.Object({ tags: T.Array(T.Enum(['new', 'old']), { default: ['new'] }) }))
  expect(await post('tags[]=')).toEqual({ tags: [] })
  expect(await post('tags[]=&tags[]=old')).toEqual({ tags: ['old'] })
  expect(await post('other=1')).toMatchObject({ tags: ['new'] })
})

describe("a library's own additions", () => {
  test("Zod's metadata", async () => {
    const schema = z.object({ n: z.number().meta({ label: 'Price', ui: { type: 'string' } }) })
    expect(await (await start(schema))('n=2')).toEqual({ n: 2 })
    expect(await read('n\n2', schema)).toEqual([{ n: 2 }])
  })

  test("Ajv's $data", async () => {
    const schema = T.Object({ from: T.Number(), to: T.Number({ minimum: { $data: '1/from' } }) })
    const post = await start(schema, { ajv: { customOptions: { $data: true } } })
    expect([await post('from=1&to=2'), await post('from=3&to=2')]).toEqual([{ from: 1, to: 2 }, ['to']])
  })

  test.each(['const', 'enum', 'pattern', 'maxLength'])("Ajv's $data under %s", async (keyword) => {
    const rules = { const: T.String(), enum: T.Array(T.String()), pattern: T.String(), maxLength: T.Integer() }
    const schema = T.Object({ rule: rules[keyword], again: T.String({ [keyword]: { $data: '1/rule' } }) })
    const post = await start(schema, { ajv: { customOptions: { $data: true } } })
    expect([await post('rule=1&again=1'), await post('rule=1&again=22')]).toMatchObject([{ again: '1' }, ['again']])
  })

  test('ajv-errors gives an error for each input', async () => {
    const schema = T.Object({ a: T.Number(), b: T.Number() }, { errorMessage: { required: 'Fill this in' } })
    const post = await start(schema, { ajv: { customOptions: { allErrors: true }, plugins: [ajvErrors] } })
    expect(await post('c=1')).toEqual(['a', 'b'])
  })

  test("Ajv's discriminator names the tag's input", async () => {
    const oneOf = [T.Object({ kind: T.Literal('a') }), T.Object({ kind: T.Literal('b') })]
    const schema = { type: 'object', discriminator: { propertyName: 'kind' }, required: ['kind'], oneOf }
    expect(await (await start(schema, { ajv: { customOptions: { discriminator: true } } }))('kind=c')).toEqual(['kind'])
  })
})
