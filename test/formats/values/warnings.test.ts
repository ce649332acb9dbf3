import { toStandardJsonSchema } from '@valibot/to-json-schema'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { Reader } from 'fastify-body-reader/io'
import { Type as T } from 'typebox'
import * as v from 'valibot'
import { expect, onTestFinished, test, vi } from 'vitest'
import { z } from 'zod'
import { collect } from '../../support/bytes.js'

/** Starts a form route, and gives its warnings and a function that posts to it. */
async function start(body) {
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  const app = Fastify()
  onTestFinished(() => app.close().then(() => spy.mockRestore()))
  await app.register(bodyReader)
  if (body['~standard']) {
    app.setValidatorCompiler(({ schema }) => (value) => {
      const result = schema['~standard'].validate(value)
      return result.issues ? { error: new Error('not valid') } : { value: result.value }
    })
  }
  app.post('/', { schema: { body }, config: { body: { form: true } } }, async (request) => request.body)
  const url = await app.listen({ host: '127.0.0.1', port: 0 })
  const post = (text) => fetch(url, { method: 'POST', body: new URLSearchParams(text) }).then((answer) => answer.json())
  return { warnings: spy.mock.calls.map(([message]) => message), post }
}

test.each([
  ['ticked', z.preprocess((value) => value === 'on', z.boolean()), /z\.stringbool\(\).*z\.string\(\)\.transform\(\)/],
  ['tags', z.preprocess((value) => String(value).split(','), z.array(z.string())), /around a list/],
  ['group', z.preprocess((value) => value, z.object({ a: z.string() })), /around an object/],
  ['day', z.date(), /z\.coerce\.date\(\)/],
  ['big', z.bigint(), /z\.coerce\.bigint\(\)/],
  ['upload', z.instanceof(File), /format: 'binary'/],
])('under Zod, %s gets one warning that names it and the way out', async (name, schema, wayOut) => {
  const { warnings } = await start(z.object({ [name]: schema }))
  expect(warnings).toEqual([expect.stringMatching(wayOut)])
  expect(warnings[0]).toContain(`/${name}`)
})

test('a file as OpenAPI 3.1 writes it gets a warning, and still takes a data URL', async () => {
  const { warnings, post } = await start(T.Object({ photo: T.String({ contentMediaType: 'image/png' }) }))
  expect(warnings).toEqual([expect.stringMatching(/\/photo has contentMediaType and no format/)])
  expect(await post({ photo: 'data:image/png;base64,AA' })).toEqual({ photo: 'data:image/png;base64,AA' })
})

test('schemas that do what they say get none', async () => {
  const zod = z.object({
    a: z.date().optional(),
    b: z.coerce.date(),
    c: z.preprocess((value) => new Date(value), z.date()),
    d: z.preprocess(Number, z.number()),
    e: z.stringbool(),
  })
  const json = T.Object({
    a: T.String({ contentMediaType: 'image/png', contentEncoding: 'base64' }),
    b: T.String({ contentMediaType: 'application/json', contentSchema: { type: 'object' } }),
  })
  expect([(await start(zod)).warnings, (await start(json)).warnings]).toEqual([[], []])
})

test('Valibot works with trim() and check(), in a form and in CSV', async () => {
  const schema = toStandardJsonSchema(
    v.object({
      name: v.pipe(v.string(), v.trim()),
      n: v.pipe(
        v.number(),
        v.check((n) => n > 0),
      ),
    }),
  )
  expect(await (await start(schema)).post('name=+a+&n=2')).toEqual({ name: 'a', n: 2 })
  expect(await collect(Reader.from('name,n\n a ,2').csv(schema))).toEqual([{ name: 'a', n: 2 }])
})
