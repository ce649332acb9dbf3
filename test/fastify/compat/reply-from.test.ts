import { buffer } from 'node:stream/consumers'
import { gunzipSync, gzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import proxy from '@fastify/http-proxy'
import from from '@fastify/reply-from'
import { describe, expect, test } from 'vitest'
import { MB, noise, outcome, sha256 } from '../../support/bytes.js'
import { JSON_TYPE } from '../../support/clients.js'
import { SOCKETS, STREAMED, serve, serveUpstream } from '../../support/serve.js'

const GZIP = { 'content-encoding': 'gzip' }

/** The upstream answers with what its headers say that it got. */
async function gateway(kind, body, { preHandler = async () => {}, options = {}, ...setting } = {}) {
  const upstream = await serveUpstream(async (request, response) => {
    const bytes = await outcome(buffer(request))
    const { 'content-type': type, 'content-encoding': encoding } = request.headers
    const meant = await outcome((async () => String(encoding === 'gzip' ? gunzipSync(bytes) : bytes).slice(0, 99))())
    response.end(JSON.stringify({ hash: sha256(bytes), meant, type, encoding }))
  })
  const route = { config: { body }, preHandler }
  const setup = async (app) => {
    if (kind === 'http-proxy') return app.register(proxy, { upstream, ...route })
    await app.register(from, { base: upstream })
    app.post('/', route, (_request, reply) => reply.from('/', options))
  }
  return serve(setup, { plugin: { limit: '3mb' }, ...setting })
}

describe.each(SOCKETS.flatMap((protocol) => ['reply.from', 'http-proxy'].map((kind) => [protocol, kind])))(
  'over %s, through %s,',
  (protocol, kind) => {
    test.each([
      ['unread', { parse: false }, undefined],
      ['read first', { parse: false, cache: true }, async ({ content }) => void (await content.raw.bytes())],
      ['read first as a stream', { parse: false, cache: true }, async ({ raw }) => void (await buffer(raw))],
    ])('a body that is not parsed and is %s goes on as it was sent', async (_name, options, preHandler) => {
      const { send } = await gateway(kind, options, { protocol, preHandler })
      const bodies = [
        [noise(2 * MB), { expect: '100-continue' }],
        [gzipSync('a'), { 'content-type': 'text/plain' }],
        [gzipSync('{ }'), { ...JSON_TYPE, ...GZIP }],
        [Buffer.alloc(0), JSON_TYPE],
      ]
      for (const [body, headers] of bodies) {
        for (const chunked of [false, true]) {
          const { hash, type, encoding } = (await send({ body, headers, chunked })).json
          expect([hash, type, encoding]).toEqual([sha256(body), headers['content-type'], headers['content-encoding']])
        }
      }
    })

    test.each([
      ['gzip JSON', gzipSync('{"a":1}'), { ...JSON_TYPE, ...GZIP }, '{"a":1}'],
      ['gzip text', gzipSync('é'), { 'content-type': 'text/plain', ...GZIP }, 'é'],
      ['gzip of no text', gzipSync(''), { 'content-type': 'text/plain', ...GZIP }, ''],
      ['+json', '{"a":1}', { 'content-type': 'application/x+json' }, '{"a":1}'],
      ['a JSON 0', '0', JSON_TYPE, '0'],
      ['a JSON null', 'null', JSON_TYPE, 'null'],
    ])('%s on a parsed route agrees with its headers', async (_name, body, headers, meant) => {
      const { send } = await gateway(kind, {}, { protocol })
      for (const chunked of [false, true]) {
        expect((await send({ body, headers, chunked })).json).toMatchObject({ meant, type: headers['content-type'] })
      }
    })

    test.each([{}, { parse: false }, { cache: false }])(
      'so does what @fastify/compress has undone, with %j',
      async (body) => {
        const { send } = await gateway(kind, body, { protocol, before: (app) => app.register(compress) })
        expect((await send({ body: gzipSync('{"a":1}'), headers: { ...JSON_TYPE, ...GZIP } })).json.meant).toBe(
          '{"a":1}',
        )
      },
    )

    test('an uncached body that was read first is an error, and not an empty one', async () => {
      const preHandler = async ({ content }) => void (await content.bytes())
      const { send } = await gateway(kind, { parse: false }, { protocol, preHandler })
      expect((await send({ body: 'once' })).status).toBe(500)
    })
  },
)

test('text that was Latin-1 goes on as UTF-8, and says so', async () => {
  const { send } = await gateway('reply.from', {})
  const { json } = await send({ body: Buffer.of(0xe9), headers: { 'content-type': 'text/plain; charset=latin1' } })
  expect(json).toMatchObject({ meant: 'é', type: 'text/plain; charset=utf-8' })
})

test("the caller's own body and headers still count", async () => {
  const options = { body: { b: 2 }, rewriteRequestHeaders: (_request, all) => ({ ...all, 'content-type': 'a/b' }) }
  const { send } = await gateway('reply.from', {}, { options })
  const { json } = await send({ body: gzipSync('1'), headers: { ...JSON_TYPE, ...GZIP } })
  expect(json).toMatchObject({ meant: '{"b":2}', type: 'a/b' })
})

test('a route finds reply-from that was registered above it later', async () => {
  const base = await serveUpstream((request, response) => request.pipe(response))
  const { send } = await serve(async (app) => {
    await app.register(async (child) => child.post('/', STREAMED, (_request, reply) => reply.from('/')))
    await app.register(from, { base })
  })
  expect((await send({ body: 'whole' })).text).toBe('whole')
})

test.each([
  [
    'turns into a form',
    (request) =>
      Object.assign(request, { body: 'a=1' }) &&
      Object.assign(request.headers, { 'content-type': 'application/x-www-form-urlencoded' }),
  ],
  [
    'turns into bytes',
    (request) =>
      Object.assign(request, { body: Buffer.of(1, 2) }) && Object.assign(request.headers, { 'content-type': 'a/b' }),
  ],
  ['changes', (request) => Object.assign(request.body, { b: 2 })],
  ['drops', (request) => Object.assign(request, { body: undefined })],
  ['sets to null', (request) => Object.assign(request, { body: null })],
])('a body that a hook %s reaches the upstream as on Fastify alone', async (_name, change) => {
  const seenWith = async (plugin) => {
    const { send } = await gateway('reply.from', {}, { plugin, preHandler: async (request) => void change(request) })
    const { status, json } = await send({
      headers: JSON_TYPE,
      body: '{"a":1}',
      chunked: !_name.startsWith('turns') && !_name.startsWith('ch'),
    })
    return [status, json]
  }
  expect(await seenWith({})).toEqual([200, (await seenWith(false))[1]])
})
