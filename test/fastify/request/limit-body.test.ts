import { buffer } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import cors from '@fastify/cors'
import multipart from '@fastify/multipart'
import { describe, expect, test, vi } from 'vitest'
import { collect, jsonOf, KB, MULTIPART, multipartOf, noise } from '../../support/bytes.js'
import { head, JSON_TYPE } from '../../support/clients.js'
import { STREAMED, serve } from '../../support/serve.js'

const LIMIT = 100 * KB
const lower = async (request) => request.limitBody('100kb')
const json = (size) => ({ headers: JSON_TYPE, body: jsonOf(size) })
const typed = (type) => (size) => ({ headers: { 'content-type': type }, body: noise(size) })
const zipped = (size) => ({ headers: { ...JSON_TYPE, 'content-encoding': 'gzip' }, body: gzipSync(jsonOf(size)) })
const form = (size) => ({ headers: MULTIPART, body: multipartOf(noise(size - multipartOf(Buffer.alloc(0)).length)) })
const nothing = () => {}

/** A request of a size, the route's options, how the handler reads, and a plugin. */
const WAYS = {
  'the JSON parser': [json, {}, nothing],
  'gzip JSON': [zipped, {}, nothing],
  'gzip JSON through @fastify/compress': [zipped, {}, nothing, compress],
  'a buffering parser': [typed('x/buffer'), {}, nothing],
  'a stream parser': [typed('x/stream'), {}, nothing],
  multipart: [form, {}, async (request) => (await request.file()).toBuffer(), multipart],
  'request.raw': [json, STREAMED, ({ raw }) => buffer(raw)],
  'a reader': [zipped, STREAMED, ({ content }) => collect(content.reader().chunks(KB))],
  'json()': [json, STREAMED, ({ content }) => content.json()],
}

describe.each(['http1', 'http2', 'inject'])('over %s', (protocol) => {
  describe.each(['ahead of the plugin', 'onRequest', 'preParsing', 'preHandler', 'the handler'])(
    'a limit from %s',
    (where) => {
      test.each(Object.entries(WAYS))('binds %s', async (_name, [outgoing, route, read, plugin]) => {
        const finished = vi.fn(() => 'taken')
        const setup = async (app) => {
          if (plugin) await app.register(plugin)
          if (/^(on|pre)/.test(where)) app.addHook(where, lower)
          app.addContentTypeParser('x/buffer', { parseAs: 'buffer' }, async () => 1)
          app.addContentTypeParser('x/stream', (_request, payload) => buffer(payload))
          app.post('/', route, async (request) => {
            if (where === 'the handler') await lower(request)
            await read(request)
            return finished()
          })
        }
        const before = (app) => where.startsWith('ahead') && app.addHook('onRequest', lower)
        const { send } = await serve(setup, { protocol, before, plugin: { limitStatus: 413 } })
        for (const chunked of [false, true]) {
          expect((await send({ ...outgoing(LIMIT + 1), chunked })).json).toMatchObject({
            statusCode: 413,
            code: 'BODY_TOO_LARGE',
            message: expect.stringContaining(`${LIMIT}`),
          })
          expect((await send({ ...outgoing(LIMIT), chunked })).text).toBe('taken')
        }
        // The last byte of a multipart body comes after its file, which the handler may have had by then.
        if (plugin !== multipart) expect(finished).toHaveBeenCalledTimes(2)
      })
    },
  )
})

test('it never raises a limit, and holds for its own request alone', async () => {
  const onRequest = async (request) => void [request.query.size ?? []].flat().map((size) => request.limitBody(size))
  const { send } = await serve((app) => app.all('/', { onRequest }, async () => 'ok'), { plugin: { limit: 20 } })
  const statusOf = async (query, size) => (await send({ ...json(size), path: `/?${query}` })).status
  expect([await statusOf('size=99', 21), await statusOf('size=10&size=20', 11), await statusOf('', 20)]).toEqual([
    400, 400, 200,
  ])
  expect([(await send({ method: 'GET', path: '/?size=0' })).status, await statusOf('size=lots', 10)]).toEqual([
    200, 500,
  ])
})

test.each(['onRequest', 'preHandler', 'handler'])(
  'from %s, it refuses ahead of the 100, with CORS headers',
  async (where) => {
    const { connect } = await serve(async (app) => {
      if (where !== 'handler') app.addHook(where, lower)
      await app.register(cors)
      app.post('/', STREAMED, lower)
    })
    const wire = await connect()
    wire.write(head('POST /', { expect: '100-continue', 'content-length': LIMIT + 1 }))
    await wire.ended
    expect([wire.statuses, wire.text]).toEqual([[400], expect.stringContaining('access-control-allow-origin')])
  },
)

test("from a hook's callback, it keeps the handler from running and throws nothing", async () => {
  const handler = vi.fn()
  const preHandler = (request, _reply, done) => setImmediate(() => done(request.limitBody(9)))
  const { send } = await serve((app) => app.post('/', { preHandler }, handler))
  expect([(await send(json(10))).json.code, handler.mock.calls]).toEqual(['BODY_TOO_LARGE', []])
})

test('on a route that has opted out, it says that it cannot work', async () => {
  const { send } = await serve((app) => app.post('/', { config: { body: false } }, lower))
  expect((await send(json(10))).json).toMatchObject({ statusCode: 500, message: expect.stringContaining('limitBody') })
})
