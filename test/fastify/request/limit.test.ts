import { PassThrough } from 'node:stream'
import { setImmediate as turn } from 'node:timers/promises'
import cors from '@fastify/cors'
import bodyReader, { BodyError } from 'fastify-body-reader'
import { describe, expect, test, vi } from 'vitest'
import { hashAll, jsonOf, MB, outcome, signal } from '../../support/bytes.js'
import { CHUNKED, head, JSON_TYPE } from '../../support/clients.js'
import { PROTOCOLS, STREAMED, serve } from '../../support/serve.js'

const ok = async () => 'ok'
const json = (length, extra = {}) => ({ headers: JSON_TYPE, body: jsonOf(length), ...extra })
const BYTES = { 'content-type': 'application/x-bytes' }

async function limitOf(send, expected: number, outgoing = {}) {
  for (const chunked of [false, true]) {
    const [at, over] = [
      await send(json(expected, { chunked, ...outgoing })),
      await send(json(expected + 1, { chunked, ...outgoing })),
    ]
    expect([at.status, over.status, over.json.code]).toEqual([200, 400, 'BODY_TOO_LARGE'])
  }
}

test.each([
  ["the server's bodyLimit", 100, {}, {}],
  ["the plugin's, below the server's", 50, { limit: 50 }, {}],
  ["the plugin's, above the server's", 200, { limit: 200 }, {}],
  ["the route's bodyLimit", 300, { limit: 200 }, { bodyLimit: 300 }],
  ['config.body.limit', 2 * MB, { limit: 200 }, { bodyLimit: 300, config: { body: { limit: '2mb' } } }],
])('the limit is %s', async (_name, expected, plugin, route) => {
  const { send } = await serve(
    (app) => {
      app.addContentTypeParser('application/x-bytes', { parseAs: 'buffer' }, async () => 1)
      app.post('/', route, ok)
    },
    { plugin, server: { bodyLimit: 100 } },
  )
  await limitOf(send, expected)
  await limitOf(send, expected, { headers: BYTES })
})

test("a parser's stricter bodyLimit holds where the route names no limit", async () => {
  const { send } = await serve(
    (app) => {
      app.addContentTypeParser('application/x-bytes', { parseAs: 'buffer', bodyLimit: 20 }, async () => 1)
      app.post('/', ok).post('/named', { config: { body: { limit: 40 } } }, ok)
    },
    { plugin: { limit: 200 }, server: { bodyLimit: 100 } },
  )
  await limitOf(send, 20, { headers: BYTES })
  await limitOf(send, 40, { headers: BYTES, path: '/named' })
  await limitOf(send, 200)
})

test('0 allows no body, and Infinity lifts the limit', async () => {
  const { send } = await serve((app) => {
    app
      .post('/none', { config: { body: { limit: 0 } } }, ok)
      .post('/any', { config: { body: { limit: Infinity } } }, ok)
  })
  const answers = [
    await send({ path: '/none' }),
    await send(json(8, { path: '/none' })),
    await send(json(3 * MB, { path: '/any' })),
  ]
  expect(answers.map(({ status }) => status)).toEqual([200, 400, 200])
})

test('sibling and nested scopes have their own options', async () => {
  const scope =
    (options, inner = () => {}) =>
    async (app) => {
      await app.register(bodyReader, options)
      app.post('/', ok)
      inner(app)
    }
  const { send } = await serve(
    (app) => {
      app.register(
        scope({ limit: 10 }, (a) => a.register(scope({ timeout: 9000 }), { prefix: '/in' })),
        { prefix: '/a' },
      )
      app.register(
        scope({ limit: 20 }, (b) => b.register(scope({ limit: 30 }), { prefix: '/in' })),
        { prefix: '/b' },
      )
      app.post('/', ok)
    },
    { plugin: false },
  )
  for (const [path, limit] of Object.entries({ '/a': 10, '/a/in': 10, '/b': 20, '/b/in': 30 }))
    await limitOf(send, limit, { path })
  expect((await send(json(MB))).status).toBe(200)
})

test('a Content-Length over the limit is refused before a byte is sent, and the handler never runs', async () => {
  const handler = vi.fn()
  const { connect } = await serve((app) => app.post('/', STREAMED, handler), { plugin: { limit: 10 } })
  const wire = await connect()
  wire.write(head('POST /', { 'content-length': 11 }))
  await wire.ended
  expect([wire.statuses, handler.mock.calls]).toEqual([[400], []])
})

test('the refusal goes once through the error handler, with its numbers and one log line', async () => {
  const seen = []
  const { send, logs } = await serve(
    (app) => {
      app.setErrorHandler(async (error) => ({ count: seen.push(error) }))
      app.post('/', ok)
    },
    { plugin: { limit: 10, limitStatus: 413 } },
  )
  const { status, json: body } = await send(json(25))
  const facts = { code: 'BODY_TOO_LARGE', statusCode: 413, limit: 10, received: 25 }
  expect([status, body]).toEqual([413, { count: 1 }])
  expect(seen[0]).toBeInstanceOf(BodyError)
  expect(seen[0]).toMatchObject(facts)
  expect(logs).toEqual([expect.objectContaining({ ...facts, reqId: 'req-1' })])
})

test('the refusal has the headers of later hooks, whose own refusals stand', async () => {
  const { send, app } = await serve(
    async (app) => {
      await app.register(cors)
      app.post('/', ok)
      app.post('/private', { onRequest: () => Promise.reject(Object.assign(new Error('No'), { statusCode: 401 })) }, ok)
    },
    { plugin: { limit: 10 } },
  )
  expect(await send(json(11))).toMatchObject({ status: 400, headers: { 'access-control-allow-origin': '*' } })
  expect((await send(json(11, { path: '/private' }))).status).toBe(401)
  expect(app.bodyReader.stats().rejected).toEqual({ BODY_TOO_LARGE: 1 })
})

describe.each(PROTOCOLS)('over %s, a body that has failed', (protocol) => {
  const drain = (request) => outcome(hashAll(request.content))
  test.each([
    ['is rewritten to a 500', 400, (request) => drain(request).then(() => Promise.reject(new Error('Other')))],
    ['is answered with a redirect', 400, (request, reply) => drain(request).then(() => reply.redirect('/next'))],
    ['is answered with a stream', 400, (request, reply) => drain(request).then(() => reply.sendParts('fine'))],
    ['is answered by hand', 400, (request, reply) => void drain(request).then(() => reply.hijack().raw.end('fine'))],
    ['is hijacked and drained', 400, (request, reply) => void (reply.hijack() && request.raw.resume())],
    ['is never answered', 400, (request) => void request.raw.on('error', () => {}).resume()],
    [
      "is answered with the handler's own 4xx",
      422,
      (request, reply) => drain(request).then(() => reply.code(422).send()),
    ],
  ])('and %s gives %i', async (_name, status, handler) => {
    const { send } = await serve((app) => app.addHook('onError', () => turn()).post('/', STREAMED, handler), {
      protocol,
      plugin: { limit: 10 },
    })
    expect((await send(json(11, { chunked: true }))).status).toBe(status)
  })

  test('is no success even if the error handler says so', async () => {
    const { send } = await serve(
      (app) => app.setErrorHandler((_error, _request, reply) => reply.code(200).send('fine')).post('/', ok),
      { protocol, plugin: { limit: 10 } },
    )
    expect((await send(json(11))).status).toBe(400)
  })
})

test.each([
  ['request.content', (request) => request.content.bytes(), 'BODY_TRUNCATED'],
  ['request.raw', (request) => hashAll(request.raw), 'ECONNRESET'],
])('%s never sees a cut body as complete', async (_name, read, code) => {
  for (const framing of [{ 'content-length': 100 }, CHUNKED]) {
    const [started, result] = [signal(), signal()]
    const { connect } = await serve((app) =>
      app.post('/', STREAMED, async (request) => {
        started.resolve()
        result.resolve(await outcome(read(request)))
      }),
    )
    const wire = await connect()
    await wire.write(`${head('POST /', framing)}2\r\nab\r\n`)
    await started
    wire.socket.destroy()
    expect(await result).toBe(code)
  }
})

test('an answer that is replaced by the refusal is destroyed only if it is a stream', async () => {
  const [stream, record] = [new PassThrough(), { destroy: vi.fn() }]
  const answers = [stream, record]
  const { send } = await serve(
    (app) => app.post('/', STREAMED, (request) => request.content.bytes().catch(() => answers.shift())),
    { plugin: { limit: 10 } },
  )
  while (answers.length > 0) expect((await send(json(11, { chunked: true }))).status).toBe(400)
  expect([stream.destroyed, record.destroy.mock.calls]).toEqual([true, []])
})
