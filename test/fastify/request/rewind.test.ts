import { buffer } from 'node:stream/consumers'
import { setImmediate as turn } from 'node:timers/promises'
import proxy from '@fastify/http-proxy'
import multipart from '@fastify/multipart'
import { describe, expect, test, vi } from 'vitest'
import { hashAll, jsonOf, KB, MB, MULTIPART, multipartOf, noise, outcome, sha256, signal } from '../../support/bytes.js'
import { head, JSON_TYPE } from '../../support/clients.js'
import { CACHED, eventually, PROTOCOLS, SOCKETS, serve, serveUpstream } from '../../support/serve.js'

const plugin = { limit: '4mb', spool: { threshold: '100kb' } }

describe.each(PROTOCOLS.flatMap((protocol) => [KB, 90 * KB, 2 * MB].map((size) => [protocol, size])))(
  'over %s, %i bytes',
  (protocol, size) => {
    const body = jsonOf(size)
    const json = { headers: JSON_TYPE, body }

    test('can be read in every form, in every hook, beside request.body', async () => {
      const hashes = []
      const finished = signal()
      const { send } = await serve(
        (app) => {
          for (const hook of [
            'onRequest',
            'preParsing',
            'preValidation',
            'preHandler',
            'preSerialization',
            'onSend',
            'onResponse',
            'onResponse',
          ]) {
            app.addHook(hook, async ({ content }) => {
              hashes.push(sha256(await content.bytes()), sha256(await content.text()))
            })
          }
          app.post('/', { onResponse: async () => finished.resolve() }, async ({ content, raw, body: parsed }) => {
            const reads = [
              content.json().then(JSON.stringify),
              content.raw.bytes(),
              content.reader().readAll(),
              buffer(content.stream()),
              buffer(raw),
            ]
            hashes.push(sha256(JSON.stringify(parsed)), ...(await Promise.all(reads)).map(sha256))
            return { size: content.size }
          })
        },
        { protocol, plugin },
      )
      expect((await send({ ...json, chunked: true })).json).toEqual({ size })
      await finished
      expect(hashes).toEqual(Array(22).fill(sha256(body)))
    })

    test('gives bytes whose change reaches no other read, earlier or later', async () => {
      const { send } = await serve(
        (app) =>
          app.post('/', async ({ content, query }) => {
            const view = query.view && (await content.reader().read())
            for (let round = 0; round < 2; round++) (await content.bytes()).fill(0)
            return [
              sha256(await content.bytes()),
              await hashAll(content),
              sha256(await content.text()),
              view?.[0] ?? 123,
            ]
          }),
        { protocol, plugin },
      )
      const mine = Buffer.from(body)
      for (const path of ['/', '/?view=1']) {
        expect((await send({ ...json, body: mine, path })).json).toEqual([...Array(3).fill(sha256(body)), 123])
      }
      expect(mine.equals(body)).toBe(true)
    })

    test('is verified and then parsed by multipart', async () => {
      const form = multipartOf(noise(size))
      const { send } = await serve(
        async (app) => {
          await app.register(multipart, { limits: { fileSize: Infinity } })
          app.post('/', async (request) => [
            await hashAll(request.content.raw),
            await hashAll((await request.file()).file),
          ])
        },
        { protocol, plugin },
      )
      expect((await send({ headers: MULTIPART, body: form })).json).toEqual([sha256(form), sha256(noise(size))])
    })

    test('is inspected in a hook and then proxied byte for byte', async () => {
      const upstream = await serveUpstream(async (request, response) => response.end(await hashAll(request)))
      const preHandler = async (request, reply) => void reply.header('x-seen', (await request.content.json()).a.length)
      const { send } = await serve((app) => app.register(proxy, { upstream, preHandler }), { protocol, plugin })
      expect(await send(json)).toMatchObject({ text: sha256(body), headers: { 'x-seen': String(size - 8) } })
    })

    test('can be read in the error handler when it is bad JSON', async () => {
      const { send } = await serve(
        (app) =>
          app
            .setErrorHandler(async (_error, request) => sha256(await request.content.text()))
            .post('/', async () => 'ok'),
        { protocol, plugin },
      )
      expect((await send({ ...json, body: body.subarray(1) })).text).toBe(sha256(body.subarray(1)))
    })

    test('lasts until the handler returns, lets a begun read finish, and is then released', async () => {
      const results = signal()
      const { send, idle } = await serve(
        (app) =>
          app.post('/', async ({ content }, reply) => {
            await reply.send('accepted')
            await turn()
            results.resolve([content, await hashAll(content), hashAll(content.stream())])
          }),
        { protocol, plugin },
      )
      await send(json)
      const [content, afterResponse, begun] = await results
      expect([afterResponse, await begun]).toEqual([sha256(body), sha256(body)])
      await idle()
      expect(await outcome(content.bytes())).toBe('BODY_RELEASED')
    })

    test('outlives its request while it is retained, even if it had not arrived', async () => {
      const kept = signal()
      const { send, app } = await serve(
        (app) =>
          app.post('/', CACHED, async ({ content }) => {
            kept.resolve([content, content.retain()])
            return 'accepted'
          }),
        { protocol, plugin },
      )
      const sending = send(json)
      const [content, done] = await kept
      await eventually(() =>
        expect(app.bodyReader.stats()).toMatchObject(size > 100 * KB ? { diskBytes: size } : { memoryBytes: size }),
      )
      expect((await sending).text).toBe('accepted')
      expect([await hashAll(content), await hashAll(content)]).toEqual([sha256(body), sha256(body)])
      done()
    })
  },
)

test.each(PROTOCOLS)('a request with no body has empty content, over %s', async (protocol) => {
  const { send } = await serve((app) => app.all('/', async ({ content }) => [content.size, await content.text()]), {
    protocol,
  })
  for (const method of ['GET', 'POST']) expect((await send({ method })).json).toEqual([0, ''])
})

test('a body that arrived whole is still there for a handler whose client has left', async () => {
  const [parsed, result] = [signal(), signal()]
  const { connect } = await serve((app) => {
    app.addHook(
      'preHandler',
      (_request, reply) => new Promise((resolve) => parsed.resolve(void reply.raw.on('close', resolve))),
    )
    app.post('/', async (request) => result.resolve(await outcome(request.content.text())))
  })
  const wire = await connect()
  wire.write(`${head('POST /', { ...JSON_TYPE, 'content-length': 2 })}{}`)
  await parsed
  wire.socket.destroy()
  expect(await result).toBe('{}')
})

test('content says why it is not there, ahead of the plugin or on a route that opts out', async () => {
  const { send } = await serve(
    (app) =>
      app.post('/', { config: { body: false } }, (request) => request.content.text()).post('/early', async () => 'ok'),
    {
      before: (app) =>
        app.addHook('onRequest', async (request) => void (request.url === '/early' && (await request.content.text()))),
    },
  )
  expect((await send()).json.message).toContain('config.body set to false')
  expect((await send({ path: '/early' })).json.message).toContain('Register the plugin before')
})

describe.each(SOCKETS)('over %s, every gauge returns to 0 after', (protocol) => {
  const hasRead = vi.fn()
  const read = (request) =>
    request.content
      .reader()
      .readFull(300 * KB)
      .then(({ length }) => hasRead(length))
  test.each([
    ['an error', (request) => read(request).then(() => Promise.reject(new Error('No')))],
    ['a hijack', (request, reply) => read(request).then(() => void reply.hijack().raw.end())],
    ['a reader that is left open', (request) => read(request).then(() => 'ok')],
    ['a stream that nobody reads', (request) => read(request).then(() => request.content.stream() && 'ok')],
    ['a loop that is never finished', (request) => read(request).then(() => request.content.reader().chunks(1).next())],
    ['a consumer of request.raw that stalls', (request) => read(request).then(() => request.raw.read() ?? 'ok')],
  ])('%s', async (_name, handler) => {
    const { send, idle } = await serve((app) => app.post('/', CACHED, handler), {
      protocol,
      plugin: { ...plugin, linger: { time: 300, idle: 300 } },
    })
    hasRead.mockClear()
    await send({ body: noise(MB) })
    expect(hasRead.mock.calls).toEqual([[300 * KB]])
    await idle()
  })

  test.each([
    ['a handler that waits on the body', MB, (request) => request.content.bytes()],
    [
      'a handler that waits on a reply which is never sent',
      300 * KB,
      (request, reply) => request.content.bytes().then(() => reply),
    ],
  ])('a client leaves %s', async (_name, length, handler) => {
    const { app, idle, session, connect } = await serve((app) => app.post('/', CACHED, handler), { protocol, plugin })
    const client = session?.request({ ':method': 'POST', 'content-length': length }) ?? (await connect()).socket
    if (!session) client.write(head('POST /', { 'content-length': length }))
    client.write(noise(300 * KB))
    await eventually(() => expect(app.bodyReader.stats().diskBytes).toBe(300 * KB))
    client.destroy()
    await idle()
  })
})
