import dns from 'node:dns'
import { once } from 'node:events'
import { text } from 'node:stream/consumers'
import { setImmediate as turn } from 'node:timers/promises'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { outcome, signal } from '../../support/bytes.js'
import { connect, head } from '../../support/clients.js'
import { CACHED, SOCKETS, STREAMED, serve } from '../../support/serve.js'

const asking = (path, length = 4) =>
  head(`POST ${path}`, { expect: '100-continue', 'content-type': 'text/plain', 'content-length': length })

function routes(app) {
  app.addHook('onRequest', async (request, reply) => {
    await turn()
    if (request.url === '/early') return reply.code(401).send()
  })
  app.post('/outside', async (request) => request.body)
  app.register(async (scope) => {
    await scope.register(bodyReader, { limit: 10 })
    scope.post('/parsed', async (request) => request.body)
    scope.post('/raw', STREAMED, (request) => text(request.raw))
    scope.post('/echo', STREAMED, (request, reply) => reply.sendPrefixed('>', request.content))
    scope.post('/opted-out', { config: { body: false } }, async (request) => request.body)
    scope.post('/early', async () => 'never')
    scope.post(
      '/late',
      { ...STREAMED, preHandler: async (_request, reply) => reply.code(401).send() },
      async () => 'never',
    )
  })
}

const REFUSALS = [
  ['the pre-check', '/parsed', 11, 400],
  ['a hook ahead of the plugin', '/early', 4, 401],
  ['a later hook', '/late', 4, 401],
]

test.each(['/parsed', '/raw', '/echo', '/opted-out', '/outside'])(
  '%s gets one 100, and keeps its connection',
  async (path) => {
    const wire = await (await serve(routes, { plugin: false })).connect()
    for (const body of ['1st.', '2nd.']) {
      const before = wire.statuses.length
      wire.write(asking(path))
      await vi.waitFor(() => expect(wire.statuses[before]).toBe(100))
      wire.write(body)
      await wire.until(body)
    }
    expect(wire.statuses).toEqual([100, 200, 100, 200])
  },
)

test.each(REFUSALS)('a refusal by %s costs no upload', async (_name, path, length, status) => {
  const wire = await (await serve(routes, { plugin: false })).connect()
  wire.write(asking(path, length))
  await wire.ended
  expect(wire.statuses).toEqual([status])
})

test.each([...REFUSALS, ['nothing', '/parsed', 4, 200]])(
  'on HTTP/2, the 100 is held back only from a refusal: %s refuses',
  async (_name, path, length, status) => {
    const { session } = await serve(routes, { plugin: false, protocol: 'http2' })
    const stream = session.request({
      ':method': 'POST',
      ':path': path,
      expect: '100-continue',
      'content-type': 'text/plain',
      'content-length': length,
    })
    const onContinue = vi.fn(() => stream.end('body'))
    const [headers] = await once(stream.on('continue', onContinue), 'response')
    expect([headers[':status'], onContinue.mock.calls.length]).toEqual([status, status === 200 ? 1 : 0])
  },
)

test("a listener of the user's keeps the last word", async () => {
  const handler = vi.fn(async (request) => request.body)
  const { connect } = await serve((app) => {
    app.server.on('checkContinue', (request, response) => {
      response.writeContinue()
      app.routing(request, response)
    })
    app.post('/', handler)
  })
  const wire = await connect()
  wire.write(`${asking('/')}body`)
  await wire.until('body')
  expect([wire.statuses, handler.mock.calls.length]).toEqual([[100, 200], 1])
})

test.runIf(process.platform === 'linux')(
  'the second server that Fastify binds for localhost also holds its 100 back',
  async () => {
    const { lookup } = dns
    const both = ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }))
    const spy = vi
      .spyOn(dns, 'lookup')
      .mockImplementation((host, options, done) =>
        host === 'localhost' && options.all
          ? done(null, both)
          : lookup(host === 'localhost' ? '127.0.0.1' : host, options, done),
      )
    const app = Fastify()
    routes(app)
    await app.listen({ host: 'localhost', port: 0 })
    spy.mockRestore()
    const wire = await connect(app.addresses()[0].port, '127.0.0.2')
    onTestFinished(() => {
      wire.socket.destroy()
      return app.close()
    })
    wire.write(asking('/parsed', 11))
    await wire.ended
    expect(wire.statuses).toEqual([400])
  },
)

describe.each(SOCKETS)('over %s, a 202 asks for the body', (protocol) => {
  test.each(['that is retained', 'that the handler reads afterwards'])('%s', async (name) => {
    const result = signal()
    const readLater = async (content) => result.resolve(await outcome(turn().then(() => content.text())))
    const handler = async ({ content }, reply) => {
      if (name.includes('retained')) {
        readLater(content).then(content.retain())
        reply.code(202)
        return 'accepted'
      }
      reply.code(202).send()
      await readLater(content)
    }
    const { session, connect } = await serve((app) => app.post('/', STREAMED, handler), { protocol })
    if (session) {
      const stream = session.request({ ':method': 'POST', expect: '100-continue' })
      stream.on('continue', () => stream.end('body')).resume()
    } else {
      const wire = await connect()
      wire.write(asking('/'))
      await wire.until('202')
      expect(wire.statuses).toEqual([100, 202])
      wire.write('body')
    }
    expect(await result).toBe('body')
  })
})

test('a body that could never fit on the disk is refused ahead of the 100', async () => {
  const { connect } = await serve((app) => app.post('/', CACHED, (request) => request.content.bytes()), {
    plugin: { spool: { threshold: 4, disk: 8 } },
  })
  const wire = await connect()
  wire.write(asking('/', 9))
  await wire.ended
  expect([wire.statuses, wire.text]).toEqual([[503], expect.stringContaining('8 bytes of spool.disk')])
})

test.each(['beside', 'inside', 'around'])('a second copy of the package %s the first answers Expect', async (place) => {
  vi.resetModules()
  const { default: copy } = await import('fastify-body-reader')
  expect(copy).not.toBe(bodyReader)
  const scope = (plugin, path, inner?) => async (app) => {
    if (place === 'around' && inner) await app.register(inner)
    await app.register(plugin, { limit: path.length + 2 })
    app.post(path, async (request) => `${request.body}=${await request.content.text()}`)
    if (place === 'inside' && inner) await app.register(inner)
  }
  const { connect } = await serve(
    async (app) => {
      await app.register(scope(bodyReader, '/a', scope(copy, '/bb')))
      if (place === 'beside') await app.register(scope(copy, '/bb'))
    },
    { plugin: false },
  )
  for (const [path, body] of Object.entries({ '/a': 'four', '/bb': 'fiver' })) {
    const [taken, refused] = [await connect(), await connect()]
    taken.write(asking(path, body.length))
    await taken.until('100')
    taken.write(body)
    await taken.until(`${body}=${body}`)
    refused.write(asking(path, body.length + 1))
    await refused.ended
    expect([taken.statuses, refused.statuses]).toEqual([[100, 200], [400]])
  }
})

test.each(REFUSALS)(
  'with deferContinue off, the 100 comes ahead of a refusal by %s',
  async (_name, path, length, status) => {
    const { connect } = await serve(
      (app) => app.post(path, { preHandler: (_request, reply) => void reply.code(401).send() }, async () => 'never'),
      {
        plugin: { limit: 10, deferContinue: false },
        before: (app) =>
          app.addHook('onRequest', async ({ url }, reply) => (url === '/early' ? reply.code(401).send() : undefined)),
      },
    )
    const wire = await connect()
    wire.write(asking(path, length))
    await wire.until('100 Continue')
    wire.write('x'.repeat(length))
    await wire.until(` ${status} `)
    expect(wire.statuses).toEqual([100, status])
  },
)

test("the user's onListen hooks have run as far as on Fastify alone when listen resolves", async () => {
  const ranWith = async (plugin) => {
    const [app, ran] = [Fastify(), []]
    if (plugin) await app.register(plugin)
    for (const name of ['first', 'second']) app.addHook('onListen', async () => void ran.push(name))
    await app.listen({ host: 'localhost', port: 0 })
    onTestFinished(() => app.close())
    return [...ran]
  }
  expect(await ranWith(bodyReader)).toEqual(await ranWith(undefined))
})
