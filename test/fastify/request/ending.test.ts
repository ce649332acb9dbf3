import { AsyncLocalStorage } from 'node:async_hooks'
import { once } from 'node:events'
import { PassThrough, Readable } from 'node:stream'
import { finished } from 'node:stream/promises'
import { setTimeout as sleep, setImmediate as turn } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import formbody from '@fastify/formbody'
import multipart from '@fastify/multipart'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { describe, expect, test, vi } from 'vitest'
import { hashAll, jsonOf, KB, MB, MULTIPART, multipartOf, noise, outcome, sha256, signal } from '../../support/bytes.js'
import { CHUNKED, chunk, head, JSON_TYPE } from '../../support/clients.js'
import { draws } from '../../support/draws.js'
import { runDraws } from '../../support/endings/draw.js'
import { CACHED, eventually, SOCKETS, STREAMED, serve } from '../../support/serve.js'

const ok = async () => 'ok'
const NEVER = { time: 600_000, idle: 600_000 }
const FORM = { 'content-type': 'application/x-www-form-urlencoded' }
const big = { headers: JSON_TYPE, body: jsonOf(100 * KB) }

test('any protocol, handler, reading, client and set-up end cleanly', { timeout: 120_000 }, async () => {
  const { statuses, faults } = await runDraws(1, draws(300, 100), 12)
  expect(faults).toEqual([])
  expect(Object.keys(statuses)).toEqual(expect.arrayContaining(['200', '202', '400', '404', '408', '500', 'left']))
})

describe('the wire', () => {
  describe.each([CACHED, STREAMED])('with %j', (route) => {
    test.each([
      ['its parts', async (_request, reply) => reply.sendParts('a')],
      ['its reply, to be sent later', async (_request, reply) => setTimeout(() => reply.send('a'), 5) && reply],
    ])('closes an HTTP/2 stream that nobody reads, for a handler that returns %s', async (_name, handler) => {
      const responded = signal()
      const { send } = await serve(
        (app) => app.post('/', { ...route, onResponse: async () => responded.resolve() }, handler),
        {
          protocol: 'http2',
          plugin: { linger: NEVER },
        },
      )
      expect((await send({ body: noise(500 * KB) })).text).toBe('a')
      await responded
    })

    test('takes the upload while a handler works on after its reply, and keeps it for that handler', async () => {
      const [gate, result] = [signal(), signal()]
      const handler = async ({ content }, reply) => {
        reply.code(202).send()
        result.resolve(await gate.then(() => hashAll(content)))
      }
      const { connect } = await serve((app) => app.post('/', route, handler).get('/', ok), {
        plugin: { limit: '30mb', linger: NEVER },
      })
      const wire = await connect()
      wire.write(
        Buffer.concat([
          Buffer.from(head('POST /', { 'content-length': 30 * MB })),
          noise(30 * MB),
          Buffer.from(head('GET /')),
        ]),
      )
      await wire.until('\r\n\r\nok')
      gate.resolve()
      expect(await result).toBe(sha256(noise(30 * MB)))
    })
  })

  test.each([true, false])(
    'serves the next request after a multipart file that was left unread (cache: %s)',
    async (cache) => {
      const { connect } = await serve(
        async (app) => {
          await app.register(multipart, { limits: { fileSize: Infinity } })
          app
            .post('/', { config: { body: { cache } } }, async (request) => (await request.file()).filename)
            .get('/', ok)
        },
        { plugin: { limit: '9mb', linger: { time: 600_000, idle: 3000 } } },
      )
      const [wire, form] = [await connect(), multipartOf(noise(8 * MB))]
      wire.write(
        Buffer.concat([
          Buffer.from(head('POST /', { ...MULTIPART, 'content-length': form.length })),
          form,
          Buffer.from(head('GET /')),
        ]),
      )
      await wire.until('\r\n\r\nok')
      expect(wire.statuses).toEqual([200, 200])
    },
  )

  test('leaves the pace to a loop that rests between steps, and puts nothing on disk', async () => {
    const result = signal()
    const { connect, app } = await serve(
      (app) =>
        app.post('/', STREAMED, async ({ content }, reply) => {
          const onDisk = []
          for await (const { offset } of content.reader().chunks('4mb')) {
            if (offset === 0) reply.code(202).send()
            onDisk.push(await sleep(150).then(() => app.bodyReader.stats().diskBytes))
          }
          result.resolve(onDisk)
        }),
      { plugin: { limit: '16mb' } },
    )
    ;(await connect()).write(
      Buffer.concat([Buffer.from(head('POST /', { 'content-length': 16 * MB })), noise(16 * MB)]),
    )
    expect([await result, app.bodyReader.stats().diskBytes]).toEqual([[0, 0, 0, 0], 0])
  })

  test('gives a stalled client only its linger, though the handler never returns', async () => {
    const gate = signal()
    const { connect } = await serve(
      (app) => app.post('/', CACHED, async (_request, reply) => void (await gate.then(reply.send('a') && undefined))),
      {
        plugin: { linger: { ...NEVER, idle: 100 } },
      },
    )
    const wire = await connect()
    wire.write(`${head('POST /', { 'content-length': 9 })}x`)
    await wire.ended
    expect(wire.statuses).toEqual([200])
    gate.resolve()
  })
})

describe('the share of admission', () => {
  const plugin = { admission: { memory: '100kb' } }

  test('comes back from a handler that never returns, which can still read its body', async () => {
    const [began, gate, result] = [signal(), signal(), signal()]
    const stuck = async ({ content }) =>
      result.resolve((await gate.then(began.resolve()).then(() => content.bytes())).length)
    const { send, connect } = await serve((app) => app.post('/stuck', stuck).post('/', ok), {
      plugin: { ...plugin, linger: { time: 100 } },
    })
    const wire = await connect()
    wire.write(head('POST /stuck', { ...JSON_TYPE, 'content-length': 100 * KB }) + big.body)
    await began
    wire.socket.destroy()
    expect((await send(big)).text).toBe('ok')
    gate.resolve()
    expect(await result).toBe(100 * KB)
  })

  test.each([
    ['rejects', async ({ content }) => content.text().then(() => Promise.reject(new Error('No')))],
    ['throws', () => JSON.parse('')],
    ['calls back with an error', (_request, _reply, done) => done(new Error('No'))],
  ])('and the bytes come back from an onResponse hook that %s', async (_name, hook) => {
    const { send, idle } = await serve((app) => app.addHook('onResponse', hook).post('/', ok), {
      plugin: { ...plugin, linger: NEVER },
    })
    for (const path of ['/', '/', '/missing']) await send({ ...big, path })
    await idle()
  })

  test('does not wait for a slow onResponse hook', async () => {
    const gate = signal()
    const { send } = await serve(
      (app) => app.post('/', { onResponse: ({ content }) => content.text().then(() => gate) }, ok),
      { plugin },
    )
    expect([(await send(big)).text, (await send(big)).text]).toEqual(['ok', 'ok'])
    gate.resolve()
  })

  test.runIf('handlerTimeout' in Fastify().initialConfig)(
    'is not waited for once handlerTimeout has answered',
    async () => {
      const gate = signal()
      const { send, app } = await serve(
        (app) => app.post('/', () => gate).post('/brief', { handlerTimeout: 100 }, ok),
        { plugin },
      )
      const first = send(big)
      await eventually(() => expect(app.bodyReader.stats().admittedBytes).toBe(100 * KB))
      expect((await send({ ...big, path: '/brief' })).status).toBe(503)
      await eventually(() => expect(app.bodyReader.stats().waiting).toBe(0))
      gate.resolve('done')
      await first
    },
  )

  test.each([formbody, async (app) => app.register(compress).register(formbody)])(
    'of an uncached gzip form is its decoded size',
    async (parser) => {
      const { send } = await serve(
        async (app) => {
          await app.register(Object.assign(parser, { [Symbol.for('skip-override')]: true }))
          app.post('/', async ({ body }) => [body.a.length, app.bodyReader.stats().admittedBytes])
        },
        { plugin: { ...plugin, cache: false } },
      )
      const body = gzipSync(`a=${'x'.repeat(200 * KB - 2)}`)
      expect((await send({ headers: { ...FORM, 'content-encoding': 'gzip' }, body })).json).toEqual([
        200 * KB - 2,
        200 * KB,
      ])
    },
  )
})

describe('100 Continue', () => {
  const asking = head('POST /', { expect: '100-continue', 'content-length': 4 })

  test.each(SOCKETS)('goes ahead of a head that the handler writes itself, over %s', async (protocol) => {
    const handler = async ({ content }, reply) => {
      reply.hijack().raw.writeHead(200)
      reply.raw.end(await content.text())
    }
    const { session, connect } = await serve((app) => app.post('/', STREAMED, handler), { protocol })
    const client = session?.request({ ':method': 'POST', expect: '100-continue' }) ?? (await connect()).socket
    if (!session) client.write(asking)
    await once(client, session ? 'continue' : 'data')
    client[session ? 'end' : 'write']('body')
    expect(String(await once(client, 'data'))).toContain('body')
  })

  test('stays away from a 200 for a body that nobody wants', async () => {
    const wire = await (await serve((app) => app.post('/', STREAMED, ok))).connect()
    wire.write(asking)
    await wire.ended
    expect(wire.statuses).toEqual([200])
  })

  test.each([STREAMED, {}])('keeps the connection of a client that did not wait, with %j', async (route) => {
    const { connect } = await serve((app) => app.post('/', route, ok).get('/', async () => 'second'), {
      before: (app) => app.addHook('onRequest', () => sleep(10)),
    })
    const wire = await connect()
    wire.write(`${head('POST /', { ...JSON_TYPE, expect: '100-continue', 'content-length': 4 })}1234${head('GET /')}`)
    await wire.until('second')
    expect(wire.statuses).toEqual([100, 200, 200])
  })
})

describe('a route that onRoute does not see', () => {
  test.each(['/missing', '/early'])("is refused by limitBody in a hook's callback: %s", async (path) => {
    const handler = vi.fn(ok)
    const { send } = await serve(
      (app) =>
        app
          .addHook('preHandler', (request, _reply, done) => setImmediate(() => done(request.limitBody(5))))
          .setNotFoundHandler(handler),
      { before: (app) => app.post('/early', handler) },
    )
    expect([(await send({ ...big, path })).json.code, handler.mock.calls]).toEqual(['BODY_TOO_LARGE', []])
  })

  test.each([
    [{ parse: false }, async ({ body, content }) => `${body} ${await content.text()}`, 'undefined {'],
    [{ rawBody: 'utf8', parsers: false }, async ({ rawBody }) => rawBody, '1'],
    [{ allowEmpty: true }, async ({ body }) => `${body}`, 'undefined'],
  ])('has the default %j, as a not-found handler', async (plugin, handler, answer) => {
    const { send } = await serve((app) => app.setNotFoundHandler(handler), { plugin })
    const body = plugin.allowEmpty ? '' : answer.at(-1)
    expect((await send({ headers: JSON_TYPE, body })).text).toBe(answer)
  })

  test('is reached by callNotFound from a child scope, whose client then leaves', async () => {
    const failed = signal()
    const { connect, logs } = await serve(
      (app) =>
        app.register(async (child) => {
          await child.register(bodyReader).register(multipart)
          child.post('/', async (request, reply) => {
            const done = request.content.retain()
            reply.callNotFound()
            failed.resolve(await outcome(request.content.bytes().finally(done)))
          })
        }),
      { plugin: false },
    )
    const wire = await connect()
    wire.write(`${head('POST /', { ...MULTIPART, 'content-length': 999 })}--edge`)
    await wire.until('404')
    wire.socket.destroy()
    expect([await failed, logs]).toMatchObject(['BODY_TRUNCATED', [{ code: 'BODY_TRUNCATED' }]])
  })
})

test.each(['PURGE', 'TRACE'])('a chunked %s over the limit never reaches its handler', async (method) => {
  const handler = vi.fn(ok)
  const { send } = await serve(
    (app) => (method === 'PURGE' ? app.addHttpMethod(method) : app).route({ method, url: '/', handler }),
    {
      plugin: { limit: 4 },
    },
  )
  expect([(await send({ method, body: 'five!', chunked: true })).status, handler.mock.calls]).toEqual([400, []])
})

test.each([
  [
    'a stream with a listener',
    ({ content }) =>
      new Promise((resolve) =>
        content
          .stream()
          .on('error', () => {})
          .pipe(new PassThrough().resume())
          .on('finish', resolve),
      ),
  ],
  [
    'a stream of its own',
    ({ content }) =>
      void Readable.from(content)
        .on('error', () => {})
        .resume(),
  ],
  ['a promise', async ({ content }, reply) => outcome(content.bytes()) && reply],
])('a stalled upload gets its 408 though %s drops the error', async (_name, handler) => {
  const wire = await (await serve((app) => app.post('/', STREAMED, handler), { plugin: { timeout: 50 } })).connect()
  wire.write(`${head('POST /', { 'content-length': 9 })}x`)
  await wire.ended
  expect(wire.statuses).toEqual([408])
})

test('request.raw.resume() is harmless after an uncached body was parsed, while a second read still fails', async () => {
  const handler = async ({ raw, query }) => (query.read ? outcome(hashAll(raw)) : finished(raw.resume()).then(ok))
  const { send } = await serve((app) => app.post('/', handler), { plugin: { cache: false } })
  expect([(await send(big)).text, (await send({ ...big, path: '/?read=1' })).json.code]).toEqual([
    'ok',
    'BODY_CONSUMED',
  ])
})

test.each(['onRequest', 'preHandler'])(
  'a refusal in mid-upload is logged in the async context that %s has set',
  async (hook) => {
    const [storage, lines, began] = [new AsyncLocalStorage(), [], signal()]
    const logger = {
      level: 'warn',
      mixin: () => ({ user: storage.getStore() }),
      stream: { write: (line) => lines.push(JSON.parse(line)) },
    }
    const { connect } = await serve(
      (app) =>
        app
          .addHook(hook, (_request, _reply, done) => storage.run('ann', done))
          .post('/', STREAMED, ({ content }) => content.bytes(began.resolve())),
      { plugin: { limit: 4 }, server: { logger } },
    )
    const wire = await connect()
    wire.write(head('POST /', CHUNKED))
    await began.then(turn)
    wire.write(chunk('five!'))
    await wire.ended
    expect(lines).toMatchObject([{ code: 'BODY_TOO_LARGE', user: 'ann' }])
  },
)

test.each([
  [{ bodyLimit: MB }, 400],
  [{}, 200],
])("a parser's own limit holds though it is the server's too: %j", async (options, status) => {
  const { send } = await serve((app) => app.register(formbody, options).post('/', ok), { plugin: { limit: '10mb' } })
  expect((await send({ headers: FORM, body: `a=${'x'.repeat(MB)}` })).status).toBe(status)
})

test.each([{ 'content-length': 7 }, CHUNKED])(
  'a body behind an Upgrade that a listener routes is read, or the upgrade is named: %j',
  async (framing) => {
    const { ServerResponse } = await import('node:http')
    const { connect } = await serve((app) => {
      app.post('/', STREAMED, async ({ content }) => `read:${await content.text()}.`)
      // As @fastify/websocket does.
      app.server.on('upgrade', (request, socket) => {
        const response = new ServerResponse(request)
        response.assignSocket(socket.on('error', () => {}))
        app.routing(
          request,
          response.on('finish', () => socket.destroy()),
        )
      })
    })
    const wire = await connect()
    wire.write(
      head('POST /', { ...framing, connection: 'Upgrade', upgrade: 'h2c' }) +
        (framing === CHUNKED ? chunk('{"a":1}') + chunk('') : '{"a":1}'),
    )
    await wire.ended
    expect(wire.text).toMatch(/read:\{"a":1}\.|asks for an Upgrade/)
  },
)
