import { AsyncLocalStorage } from 'node:async_hooks'
import { buffer } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { collect, hashAll, KB, MB, noise, outcome, sha256, signal } from '../../support/bytes.js'
import { CHUNKED, chunk, head, JSON_TYPE } from '../../support/clients.js'
import { CACHED, PROTOCOLS, STREAMED, serve } from '../../support/serve.js'

describe.each(PROTOCOLS)('over %s', (protocol) => {
  test('chunks(10) never loses the final chunk', async () => {
    const handler = async (request) =>
      (await collect(request.content.reader().chunks(10))).map(({ data, last }) => [data.length, last])
    const { send } = await serve((app) => app.post('/', STREAMED, handler), { protocol })
    for (const chunked of [false, 7]) {
      expect((await send({ body: noise(25), chunked })).json).toEqual([
        [10, false],
        [10, false],
        [5, true],
      ])
      expect((await send({ body: noise(20), chunked })).json).toEqual([
        [10, false],
        [10, true],
      ])
    }
    expect((await send()).json).toEqual([[0, true]])
  })

  test('a streamed route takes any type or none, and its handler sees the request unchanged', async () => {
    const handler = async ({ method, headers, body, content }) => [
      method,
      headers['content-type'],
      body,
      await content.text(),
    ]
    const { send } = await serve((app) => app.all('/', STREAMED, handler), { protocol })
    for (const type of ['application/json', 'image/png', 'not a type', undefined]) {
      const headers = type ? { 'content-type': type } : {}
      expect((await send({ method: 'PUT', headers, body: '{bad' })).json).toEqual(['PUT', type ?? null, null, '{bad'])
    }
  })

  test.each([10, 2 * MB])('an uncached body of %i bytes reads once, and holds no memory', async (size) => {
    const { send } = await serve(
      (app) =>
        app.post('/', STREAMED, async ({ content, raw }) => [
          await hashAll(content),
          app.bodyReader.stats(),
          await outcome(content.bytes()),
          await outcome(content.reader().read()),
          raw.readableEnded,
        ]),
      { protocol, plugin: { limit: '2mb' } },
    )
    const idle = expect.objectContaining({ memoryBytes: 0, diskBytes: 0 })
    expect((await send({ body: noise(size) })).json).toEqual([
      sha256(noise(size)),
      idle,
      'BODY_CONSUMED',
      'BODY_CONSUMED',
      false,
    ])
  })

  test.each([
    ['a reader', (request) => request.content],
    // Stock `inject` rejects when its request is destroyed.
    ...(protocol === 'inject' ? [] : [['request.raw', (request) => request.raw]]),
  ])('leaving a loop over %s does not cost the response', async (_name, source) => {
    const { send } = await serve(
      (app) =>
        app.post('/', STREAMED, async (request) => {
          for await (const _piece of source(request)) break
          return 'enough'
        }),
      { protocol },
    )
    for (let round = 0; round < 2; round++) expect((await send({ body: noise(MB) })).text).toBe('enough')
  })

  test('async context survives every kind of read', async () => {
    const storage = new AsyncLocalStorage()
    const { send } = await serve(
      (app) => {
        app.addHook('onRequest', (request, _reply, done) => storage.run(request.query.id, done))
        const handler = async ({ content, raw }) => {
          const seen = [storage.getStore()]
          const note = () => seen.push(storage.getStore())
          await new Promise((resolve) => raw.on('data', note).on('end', () => resolve(note())))
          await new Promise((resolve) => content.stream().on('data', note).on('end', resolve))
          for await (const _line of content.reader().lines()) note()
          await content.bytes().then(note)
          return [...new Set(seen)]
        }
        app.post('/parsed', handler).post('/streamed', CACHED, handler)
      },
      { protocol, plugin: { spool: { threshold: '100kb' } } },
    )
    const body = JSON.stringify('x'.repeat(300 * KB))
    const paths = ['/parsed?id=a', '/parsed?id=b', '/streamed?id=c', '/streamed?id=d']
    const answers = await Promise.all(paths.map((path) => send({ path, headers: JSON_TYPE, body })))
    expect(answers.map(({ json }) => json)).toEqual([['a'], ['b'], ['c'], ['d']])
  })
})

test('the handler starts before the body has arrived, and gets each piece as it comes', async () => {
  const first = signal()
  const { connect } = await serve((app) =>
    app.post('/', STREAMED, async (request) => {
      const reader = request.content.reader()
      first.resolve(String(await reader.read()))
      return reader.readAll()
    }),
  )
  const wire = await connect()
  wire.write(head('POST /', CHUNKED) + chunk('one'))
  expect(await first).toBe('one')
  wire.write(chunk('two') + chunk(''))
  await wire.until('two')
})

test.each([
  ['uncached', STREAMED],
  ['cached', CACHED],
])('the socket of an %s body is read only while somebody waits', async (_name, route) => {
  const { send } = await serve(
    (app) =>
      app.post('/', route, async (request) => {
        const reader = request.content.reader()
        await reader.read()
        // Nothing happening has no event to wait for.
        await sleep(100)
        const taken = request.raw.socket.bytesRead
        return [taken, await reader.skip(Infinity).then(() => reader.position)]
      }),
    { plugin: { limit: '16mb' } },
  )
  const [taken, total] = (await send({ body: noise(16 * MB) })).json
  expect(taken).toBeLessThan(300 * KB)
  expect(total).toBe(16 * MB)
})

test('a QUERY route can be streamed', async () => {
  const { send } = await serve(
    (app) => {
      app.addHttpMethod('QUERY', { hasBody: true, overrideExisting: true })
      app.route({ method: 'QUERY', url: '/', ...STREAMED, handler: (request) => buffer(request.content.stream()) })
    },
    { protocol: 'http2' },
  )
  expect((await send({ method: 'QUERY', headers: { 'content-type': 'application/sql' }, body: 'select' })).text).toBe(
    'select',
  )
})

test.each([
  ['too large', { body: noise(101), chunked: true }, 'BODY_TOO_LARGE'],
  ['damaged', { body: 'plain', headers: { 'content-encoding': 'gzip' } }, 'BODY_INVALID_ENCODING'],
])(
  'a stream with no error listener over a body that is %s gets its request answered',
  async (_name, outgoing, code) => {
    const handler = ({ content }, reply) =>
      void content
        .stream()
        .on('end', () => reply.send('whole'))
        .resume()
    const { send } = await serve((app) => app.post('/', STREAMED, handler), { plugin: { limit: 100 } })
    expect((await send(outgoing)).json).toMatchObject({ statusCode: 400, code })
  },
)
