import { readFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import swagger from '@fastify/swagger'
import Fastify from 'fastify'
import bodyReader, { BodyErrorResponse } from 'fastify-body-reader'
import { Type } from 'typebox'
import { Value } from 'typebox/value'
import { describe, expect, test } from 'vitest'
import { routeOf } from '../../../plugins/fastify/routes/route.js'
import { jsonOf, MB, signal } from '../../support/bytes.js'
import { JSON_TYPE } from '../../support/clients.js'
import { serve } from '../../support/serve.js'

const ok = async () => 'ok'
const json = (length, path = '/') => ({ path, headers: JSON_TYPE, body: jsonOf(length) })

const BAD = [
  { limit: -1 },
  { limit: '1 parsec' },
  { limit: null },
  { limitStatus: 500 },
  { parse: 'no' },
  { cache: 1 },
  { timeout: -1 },
  { minRate: '1kb' },
  { allowEmpty: 'yes' },
  { rawBody: true },
  { rawBody: 'buffer', cache: false },
  { charset: 'klingon' },
  { deferContinue: 'no' },
  { limt: 1 },
]

test.each([
  ...BAD,
  { spool: { treshold: 1 } },
  { spool: { dir: '/no/such/directory' } },
  { linger: { idle: -1 } },
  { parsers: 0 },
  { admission: {} },
  { admission: { memory: '1mb', wait: -1 } },
])('start-up stops at the options %j', async (options) => {
  await expect(Fastify().register(bodyReader, options).ready()).rejects.toThrow(`options.${Object.keys(options)[0]}`)
})

test.each([...BAD, { spool: {} }])('start-up stops at a route with %j', async (body) => {
  const app = await Fastify().register(bodyReader)
  expect(() => app.put('/here', { config: { body } }, ok)).toThrow(`PUT /here: config.body.${Object.keys(body)[0]}`)
})

// These would take half a minute or gigabytes to reach from outside. Other tests show what each does when it is small.
test('the defaults for time and space are the documented ones', async () => {
  const route = signal()
  const { send } = await serve((app) => app.post('/', async (request) => route.resolve(routeOf(request))))
  await send()
  expect(await route).toMatchObject({
    timeout: 30_000,
    minRate: 240,
    linger: { time: 30_000, idle: 5000 },
    scope: { budget: { threshold: MB, memory: 64 * MB, disk: 4096 * MB, dir: tmpdir() } },
  })
})

test('a reply can be awaited under registrations that are nested, the inner one first', async () => {
  const sent = signal()
  const handler = async (_request, reply) => {
    await reply.send('ok')
    sent.resolve(reply.raw.writableFinished)
  }
  const { send } = await serve(() => {}, {
    before: (app) => app.register(async (child) => void (await child.register(bodyReader)).post('/', handler)),
  })
  expect([(await send()).text, await sent]).toEqual(['ok', true])
})

test('registering twice in one scope is an error', async () => {
  await expect(Fastify().register(bodyReader).register(bodyReader).ready()).rejects.toThrow(/already registered/)
})

describe.each(['is not awaited', 'comes after the routes'])('when register %s', (fault) => {
  const start = () =>
    serve(
      (app) => {
        const register = () => void app.register(bodyReader, { limit: 100 })
        if (fault === 'is not awaited') register()
        app.addContentTypeParser('application/x-bytes', { parseAs: 'buffer' }, async () => 1)
        app.post('/', (request) => request.content.json())
        app.post('/large', { config: { body: { limit: '2mb' } } }, ok)
        app.post('/streamed', { config: { body: { parse: false } } }, ok)
        app.post('/misspelt', { config: { body: { limt: 1 } } }, ok)
        app.register(async (child) => child.post('/child', ok))
        if (fault !== 'is not awaited') register()
      },
      { plugin: false },
    )

  test('the limit holds', async () => {
    const { send } = await start()
    for (const path of ['/', '/streamed', '/child'])
      expect((await send(json(101, path))).json.code).toBe('BODY_TOO_LARGE')
    expect((await send(json(100))).body).toEqual(jsonOf(100))
    expect((await send(json(2 * MB, '/large'))).status).toBe(200)
  })

  test('the parsers reach a child scope', async () => {
    const { send } = await start()
    const { json } = await send({ path: '/child', headers: JSON_TYPE, body: Buffer.from('"Zoë"', 'latin1') })
    expect(json.code).toBe('BODY_INVALID_TEXT')
  })

  test('what cannot work says why', async () => {
    const { send } = await start()
    const buffered = { ...json(2 * MB, '/large'), headers: { 'content-type': 'application/x-bytes' } }
    expect((await send(json(10, '/streamed'))).json).toMatchObject({
      statusCode: 500,
      message: expect.stringContaining('`await`'),
    })
    expect((await send(buffered)).json.message).toContain('`await`')
    expect((await send(json(10, '/misspelt'))).json.message).toContain('config.body.limt')
  })
})

test('routes keep their swagger description, streamed ones too', async () => {
  const body = Type.String({ format: 'binary' })
  const schema = {
    summary: 'Upload',
    body,
    consumes: ['application/octet-stream'],
    response: { 400: BodyErrorResponse },
  }
  const describeWith = async (plugin) => {
    const server = await serve(
      async (app) => {
        await app.register(swagger, { openapi: {} })
        app.post('/', { schema, config: { body: { parse: false, limit: 10 } } }, (request) => request.content.text())
        app.post('/parsed', { schema: { body: Type.Object({ a: Type.String() }) } }, ok)
      },
      { plugin },
    )
    return { ...server, document: server.app.swagger() }
  }
  const [ours, stock] = [await describeWith({}), await describeWith(false)]
  expect(ours.document).toEqual(stock.document)
  expect(ours.document.paths['/'].post.requestBody.content).toHaveProperty('application/octet-stream')
  expect((await ours.send({ body: 'bytes' })).text).toBe('bytes')

  const refusal = (await ours.send(json(11))).json
  expect([refusal.code, Value.Check(BodyErrorResponse, refusal)]).toEqual(['BODY_TOO_LARGE', true])
})

test('the error schema is what TypeBox builds, hidden marks included', () => {
  const built = Type.Object({
    statusCode: Type.Integer(),
    code: Type.Optional(Type.String()),
    error: Type.String(),
    message: Type.String(),
  })
  expect(BodyErrorResponse).toEqual(built)
  expect(Type.Pick(BodyErrorResponse, ['code', 'error'])).toEqual(Type.Pick(built, ['code', 'error']))
})

test.runIf(process.env.FASTIFY === 'fastify-lowest')(
  'the lowest Fastify is the one that the peer range starts at',
  async () => {
    const { peerDependencies } = JSON.parse(await readFile('package.json', 'utf8'))
    expect(`^${Fastify().version}`).toBe(peerDependencies.fastify.split(' ')[0])
  },
)

describe('an inner scope wins over an outer one, as a route does', () => {
  const FORM = { headers: { 'content-type': 'application/x-www-form-urlencoded' } }
  const nested = (outer, inner, routes) =>
    serve(
      (app) =>
        app.register(async (scope) => {
          await scope.register(bodyReader, inner)
          routes(scope)
        }),
      { plugin: outer },
    )

  test.each([{ parse: false }, { cache: false }])('form inside %j', async (outer) => {
    const { send } = await nested(outer, { form: true }, (app) => {
      app.post('/', { schema: { body: Type.Object({ n: Type.Number() }) } }, async ({ body }) => body)
      app.post('/stream', { config: { body: { parse: false } } }, async ({ content }) => [
        await content.text(),
        await content.text().catch((error) => error.code),
      ])
    })
    expect((await send({ ...FORM, body: 'n=x' })).status).toBe(400)
    expect((await send({ ...FORM, body: 'n=1' })).json).toEqual({ n: 1 })
    expect((await send({ ...FORM, path: '/stream', body: 'n=1' })).json).toEqual(['n=1', 'BODY_CONSUMED'])
  })

  test.each([
    [{ rawBody: 'utf8' }, { cache: false }, {}, null],
    [{ rawBody: 'utf8' }, { parse: false }, {}, null],
    [{ rawBody: 'utf8' }, { cache: false }, { cache: true }, '{}'],
    [{ cache: false }, { rawBody: 'utf8' }, {}, '{}'],
    [{ parse: false }, { rawBody: 'utf8' }, {}, '{}'],
    [{ parse: false }, { rawBody: 'utf8' }, { parse: false }, null],
    [{ parse: false, rawBody: 'utf8' }, {}, {}, null],
    [{ parse: false, rawBody: 'utf8' }, {}, { parse: true }, '{}'],
  ])('under %j, %j and the route %j, rawBody is %j', async (outer, inner, body, expected) => {
    const { send } = await nested(outer, inner, (app) =>
      app.post('/', { config: { body } }, async ({ rawBody }) => [rawBody]),
    )
    expect((await send({ headers: JSON_TYPE, body: '{}' })).json).toEqual([expected])
  })
})
