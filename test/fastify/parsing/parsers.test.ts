import { PassThrough, Transform } from 'node:stream'
import { gzipSync } from 'node:zlib'
import { Type } from 'typebox'
import { describe, expect, test } from 'vitest'
import { jsonOf } from '../../support/bytes.js'
import { JSON_TYPE } from '../../support/clients.js'
import { PROTOCOLS, STREAMED, serve } from '../../support/serve.js'

const show = async ({ body }) => ({ body })
const echo = (app) => app.post('/', show)
const typed = (type, body = '{"a":1}') => ({ headers: { 'content-type': type }, body })
const theirs = (type) => (app) => void app.addContentTypeParser(type, { parseAs: 'string' }, async () => 'theirs')

describe.each(['before', 'after', 'in a child scope'])("a user's parser added %s", (when) => {
  async function bodies(type, ...types) {
    const add = theirs(type)
    const inScope = async (app) => {
      if (when !== 'before') add(app)
      echo(app)
    }
    const { send } = await serve((app) => (when === 'in a child scope' ? app.register(inScope) : inScope(app)), {
      before: when === 'before' ? add : undefined,
    })
    const answers = await Promise.all(types.map((sent) => send(typed(sent))))
    return answers.map(({ status, json }) => (status === 200 ? json.body : status))
  }

  test('wins for JSON, with no way around it', async () => {
    expect(await bodies('application/json', 'application/json; charset=utf-8', 'application/x+json')).toEqual([
      'theirs',
      415,
    ])
  })

  test.each(['application/x+json', /^application\/.*/, '*'])('wins for %s exactly where it did', async (type) => {
    expect(await bodies(type, 'application/x+json', 'application/json')).toEqual(['theirs', { a: 1 }])
  })
})

test('a parser that the user has removed stays removed', async () => {
  const { send } = await serve((app) => {
    app.removeContentTypeParser('application/json')
    echo(app)
  })
  expect([(await send(typed('application/json'))).status, (await send(typed('text/plain'))).status]).toEqual([415, 200])
})

describe("Fastify's own answers are kept", () => {
  const CASES = [
    typed('application/json'),
    typed('application/json', ''),
    typed('application/json', '{"a":'),
    typed('application/json', '{"__proto__":{}}'),
    typed('application/json', '{"constructor":{"prototype":{}}}'),
    typed('text/plain', ''),
    typed('image/png'),
    {},
  ]
  const UNIMPROVED = [
    typed('application/x+json'),
    typed('text/plain; charset=latin1', Buffer.of(0x61, 0x62)),
    typed('application/json', jsonOf(101)),
    { ...typed('application/json', jsonOf(101)), chunked: true },
  ]

  async function answersOf(cases, setting, route = {}) {
    const { send } = await serve((app) => app.post('/', route, show), setting)
    const answers = []
    for (const outgoing of cases) answers.push(await send(outgoing))
    // Early releases of Fastify 5 have no code for bad JSON.
    return answers.map(({ status, json }) => [
      status,
      json.body,
      json.code?.replace('BODY_INVALID_JSON', '') || undefined,
    ])
  }

  test.each(['error', 'remove', 'ignore'])('with poisoning set to %s', async (action) => {
    const server = { onProtoPoisoning: action, onConstructorPoisoning: action }
    expect(await answersOf(CASES, { server })).toEqual(await answersOf(CASES, { server, plugin: false }))
  })

  test('on a route with config.body set to false', async () => {
    const [cases, server] = [[...CASES, ...UNIMPROVED], { bodyLimit: 100 }]
    const ours = await answersOf(cases, { server, plugin: { limit: 1 } }, { config: { body: false } })
    expect(ours).toEqual(await answersOf(cases, { server, plugin: false }))
  })

  test('with parsers set to false', async () => {
    const cases = [...CASES, typed('application/x+json')]
    expect(await answersOf(cases, { plugin: { parsers: false } })).toEqual(await answersOf(cases, { plugin: false }))
  })
})

test("content.json follows the server's poisoning settings", async () => {
  const { send } = await serve((app) => app.post('/', STREAMED, (request) => request.content.json()), {
    server: { onProtoPoisoning: 'remove' },
  })
  expect((await send({ body: '{"__proto__":{"a":1},"b":2}' })).text).toBe('{"b":2}')
  expect((await send({ body: '{"constructor":{"prototype":{}}}' })).json.code).toBe('BODY_INVALID_JSON')
})

test('a schema for each content type is still checked', async () => {
  const schema = { body: { content: { 'application/json': { schema: Type.Object({ b: Type.Number() }) } } } }
  const { send } = await serve((app) => app.post('/', { schema }, show))
  expect((await send(typed('application/json'))).json.code).toBe('FST_ERR_VALIDATION')
})

describe('a preParsing stream', () => {
  const upperCase = () =>
    new Transform({ transform: (piece, _encoding, done) => done(null, String(piece).toUpperCase()) })
  const start = (transform) =>
    serve(
      (app) => {
        app.addHook('preParsing', async (_request, _reply, payload) => payload.pipe(transform()))
        app.post('/', async ({ body, content }) => ({ body, raw: await content.text() }))
        app.post('/streamed', STREAMED, (request) => request.content.json())
      },
      { plugin: { limit: 100 } },
    )

  test('is what gets parsed or streamed', async () => {
    const { send } = await start(upperCase)
    expect((await send(typed('application/json'))).json).toEqual({ body: { A: 1 }, raw: '{"a":1}' })
    expect((await send({ ...typed('application/json'), path: '/streamed' })).json).toEqual({ A: 1 })
  })

  test('that only watches leaves decompression to the plugin', async () => {
    const { send } = await start(() => new PassThrough())
    const outgoing = { headers: { ...JSON_TYPE, 'content-encoding': 'gzip' }, body: gzipSync('{"a":1}') }
    expect([(await send(outgoing)).json.body, (await send({ ...outgoing, path: '/streamed' })).json]).toEqual([
      { a: 1 },
      { a: 1 },
    ])
  })

  test.each(['/', '/streamed'])('that is joined with pipe still hears of the limit, on %s', async (path) => {
    const { send } = await start(upperCase)
    expect((await send({ ...typed('application/json', jsonOf(101)), path, chunked: true })).json.code).toBe(
      'BODY_TOO_LARGE',
    )
  })
})

test.each(PROTOCOLS)('with allowEmpty, zero bytes mean no body, over %s', async (protocol) => {
  const { send } = await serve(echo, { protocol, plugin: { allowEmpty: true } })
  for (const chunked of [false, true]) {
    for (const type of ['application/json', 'text/plain', 'image/png']) {
      expect(await send({ ...typed(type, ''), chunked })).toMatchObject({ status: 200, text: '{}' })
    }
    expect((await send({ ...typed('application/json'), chunked })).json).toEqual({ body: { a: 1 } })
  }
})

test('rawBody is set as a Buffer or a string, and a default does not reach streamed routes', async () => {
  const raw = async ({ rawBody, body }) => [Buffer.isBuffer(rawBody), String(rawBody), body]
  const { send } = await serve(
    (app) =>
      app
        .post('/', raw)
        .post('/text', { config: { body: { rawBody: 'utf8' } } }, raw)
        .post('/streamed', STREAMED, raw),
    { plugin: { rawBody: 'buffer' } },
  )
  const answerOn = async (path) => (await send({ ...typed('application/json', '{ "é": 1 }'), path })).json
  expect(await answerOn('/')).toEqual([true, '{ "é": 1 }', { é: 1 }])
  expect(await answerOn('/text')).toEqual([false, '{ "é": 1 }', { é: 1 }])
  expect(await answerOn('/streamed')).toEqual([false, 'undefined', null])
})
