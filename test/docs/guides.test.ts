import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { readdir, readFile } from 'node:fs/promises'
import { gzipSync } from 'node:zlib'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { KB, MB, noise, sha256, signal } from '../support/bytes.js'
import { CHUNKED, chunk, connect, head, JSON_TYPE } from '../support/clients.js'
import { freePort } from '../support/process.js'
import { runSnippet, serveGuide, withRecipe } from '../support/readme.js'
import { eventually, SOCKETS, serve, serveUpstream } from '../support/serve.js'

// The guides for frames, checksums and relaying, with bad input, a neighbour that fails, and a client that leaves.

async function wireTo(url) {
  const wire = await connect(Number(new URL(url).port))
  onTestFinished(() => wire.socket.destroy())
  return wire
}

describe('frames', () => {
  test('a client may wait for each answer', async () => {
    const wire = await wireTo((await serveGuide('frames')).url)
    await wire.write(head('POST /digests', CHUNKED))
    for (const text of ['a', 'b']) {
      await wire.write(chunk(`\0\0\0\x01${text}`))
      await wire.until(createHash('sha256').update(text).digest('latin1'))
    }
    await wire.write(chunk(''))
    await wire.until('\r\n0\r\n\r\n')
    expect(wire.statuses).toEqual([200])
  })

  test.each([
    ['a cut header', '\0\0'],
    ['cut data', '\0\0\0\x02a'],
    ['a size over the limit', '\0\x7f\0\0'],
  ])('%s never gives a clean end', async (_name, end) => {
    const { url } = await serveGuide('frames')
    const response = await fetch(`${url}/digests`, { method: 'POST', body: `\0\0\0\x01a${end}` }).catch(() => undefined)
    const isWhole = await response?.arrayBuffer().then(
      () => response.ok,
      () => false,
    )
    expect(isWhole).toBeFalsy()
  })
})

describe('the blob store', () => {
  const digestOf = (bytes) => ({ 'content-digest': `sha-256=:${createHash('sha256').update(bytes).digest('base64')}:` })

  test('keeps only what is right, and under a name of its own', async () => {
    const { url } = await serveGuide('blob-store')
    const put = async (id, body, headers) =>
      (await fetch(`${url}/blobs/${id}`, { method: 'PUT', body, headers })).status
    const [bytes, md5] = [noise(3 * MB), createHash('md5').update('a').digest('base64')]
    expect(await put('a', bytes, digestOf(bytes))).toBe(201)
    expect([
      await put('a', bytes.subarray(1), digestOf(bytes)),
      await put('a', '', digestOf(bytes)),
      await put('b', 'a', {}),
      await put('b', 'a', { 'content-digest': '' }),
      await put('b', 'a', { 'content-digest': `md5=:${md5}:` }),
      await put('..%2Fb', 'a', digestOf('a')),
    ]).toEqual(Array(6).fill(400))
    expect([await readdir('.'), await readdir('blobs')]).toEqual([['blobs'], ['a']])
    expect(sha256(await readFile('blobs/a'))).toBe(sha256(bytes))
  })

  test('a stop in mid-upload leaves no file', async () => {
    const { url, app } = await serveGuide('blob-store')
    const wire = await wireTo(url)
    await wire.write(`${head('PUT /blobs/a', { 'content-length': MB, ...digestOf('a') })}${'a'.repeat(100 * KB)}`)
    await eventually(async () => expect(await readdir('blobs')).toHaveLength(1))
    await app.close()
    expect(await readdir('blobs')).toEqual([])
  })
})

describe('the gateway', () => {
  const EVENTS = { 'content-type': 'text/event-stream' }
  const down = async () => `http://127.0.0.1:${await freePort()}`

  async function start(east, west) {
    vi.stubEnv('EAST', await (east ? serveUpstream(east) : down()))
    vi.stubEnv('WEST', await (west ? serveUpstream(west) : down()))
    vi.stubEnv('API_KEY', 'ours')
    vi.stubEnv('LOG_LEVEL', 'silent')
    const lines = []
    const { url, app } = await serveGuide('gateway', (app) =>
      app.addHook('onRequest', async ({ log }) => {
        log.info = (line, message) => message === 'call' && lines.push(line)
      }),
    )
    const call = (body = '{"model":"small"}', authorization = 'Bearer key-of-acme') =>
      fetch(`${url}/v1/chat`, { method: 'POST', body, headers: { authorization, cookie: 'id=7' } })
    return { app, call, lines }
  }

  test('lets no bad call through', async () => {
    const upstream = vi.fn()
    const { call } = await start(upstream, upstream)
    const large = JSON.stringify({ model: 'small', text: 'x'.repeat(MB) })
    const calls = [
      call('{}', 'Bearer guess'),
      call('{'),
      call('{"model":"__proto__"}'),
      call(large, 'Bearer key-of-trial'),
    ]
    expect([(await Promise.all(calls)).map(({ status }) => status), upstream.mock.calls]).toEqual([
      [401, 400, 400, 400],
      [],
    ])
  })

  test.each([
    ['is down', undefined],
    ['hangs up', (request) => request.socket.destroy()],
    ['begins a 503 and stalls', (_request, response) => response.writeHead(503).write('a')],
  ])('asks the second upstream if the first %s, and logs one line', async (_name, east) => {
    const { call, lines } = await start(east, ({ headers }, response) => {
      const answer = JSON.stringify({ key: headers.authorization, cookie: headers.cookie, usage: { tokens: 7 } })
      response.writeHead(200, { ...JSON_TYPE, 'content-encoding': 'gzip' }).end(gzipSync(answer))
    })
    expect(await (await call()).json()).toEqual({ key: 'Bearer ours', usage: { tokens: 7 } })
    const line = { customer: 'acme', model: 'small', digest: sha256('{"model":"small"}'), tokens: 7 }
    await eventually(() => expect(lines).toEqual([line]))
  })

  test('blames upstreams that are down, and does not name them', async () => {
    const response = await (await start()).call()
    expect([response.status, await response.text()]).toEqual([502, expect.not.stringContaining('127.0.0.1')])
  })

  test('relays each event as it comes, holds no share meanwhile, and reads the usage', async () => {
    const more = signal()
    const { app, call, lines } = await start(async (request, response) => {
      await once(request.resume(), 'end')
      response.writeHead(200, EVENTS).write('data: {"text":"a"}\n\n')
      await more
      response.end('data: {"usage":{"tokens":3}}\n\ndata: [DONE]\n\n')
    })
    const events = (await call(JSON.stringify({ model: 'small', text: 'x'.repeat(MB) }))).body.getReader()
    expect(String(Buffer.from((await events.read()).value))).toBe('data: {"text":"a"}\n\n')
    await eventually(() => expect(app.bodyReader.stats().admittedBytes).toBe(0))
    more.resolve()
    await eventually(() => expect(lines).toMatchObject([{ tokens: 3 }]))
  })

  test('an answer that it cannot read still reaches the client', async () => {
    const text = `data: {\n\n${'data: more\n\n'.repeat(50_000)}`
    const { call, lines } = await start((_request, response) => response.writeHead(200, EVENTS).end(text))
    expect(sha256(await (await call()).text())).toBe(sha256(text))
    await eventually(() => expect(lines).toMatchObject([{ tokens: undefined }]))
  })

  test('closes with a stream open, which ends at both sides and gets its line', async () => {
    const ended = signal()
    const { app, call, lines } = await start((_request, response) =>
      response.on('close', ended.resolve).writeHead(200, EVENTS).write(': open\n\n'),
    )
    const reading = (await call()).text().catch(() => 'broken')
    await app.close()
    expect([lines.length, await reading, await ended]).toEqual([1, 'broken', undefined])
  })

  test('a generator changes a compressed answer, and passes on its cut', async () => {
    const bytes = gzipSync(': ping\ndata: 1\n\n')
    const upstream = await serveUpstream((request, response) => {
      response.writeHead(200, { ...EVENTS, 'content-encoding': 'gzip', 'content-length': bytes.length, etag: '"a"' })
      if (request.headers['x-cut']) response.write(bytes.subarray(0, -9), () => response.destroy())
      else response.end(bytes)
    })
    const { send } = await withRecipe('gateway', 'Change the answer on its way', { upstream })
    const { text, headers } = await send({ path: '/events', body: 'a' })
    expect([text, headers.etag, headers['content-encoding']]).toEqual(['data: 1\n\n', undefined, undefined])
    const cut = send({ path: '/events', body: 'a', headers: { 'x-cut': '1' } })
    expect(
      await cut.then(
        ({ status }) => status,
        () => 502,
      ),
    ).toBe(502)
  })
})

describe('deployment', () => {
  test.each(SOCKETS)('the hook for slow readers frees a source on %s', async (protocol) => {
    const freed = signal()
    async function* endless() {
      try {
        for (;;) yield noise(64 * KB)
      } finally {
        freed.resolve('freed')
      }
    }
    const server = await serve(
      async (app) => {
        app.addHook('onRequest', async (_request, { raw }) => {
          const { setTimeout } = raw
          raw.setTimeout = (time, then) => setTimeout.call(raw, time / 300, then)
        })
        await runSnippet('deployment', 'Slow readers', { app })
        app.get('/', (_request, reply) => reply.sendParts(endless()))
      },
      { protocol },
    )
    if (protocol === 'http2') server.session.request({ ':path': '/' }).on('error', () => {})
    else (await server.connect()).socket.pause().write(head('GET /'))
    expect(await freed).toBe('freed')
  })

  test('the hook for stopping lets a request finish, and does not wait out its keep-alive', async () => {
    const app = await Fastify().register(bodyReader)
    const listen = vi.spyOn(process, 'once').mockReturnThis()
    await runSnippet('deployment', 'Stopping', { app })
    const [, stop] = listen.mock.calls.find(([name]) => name === 'SIGTERM')
    listen.mockRestore()
    const begun = signal()
    app.post('/', { onRequest: async () => begun.resolve() }, async ({ body }) => body)
    const wire = await wireTo(await app.listen({ host: '127.0.0.1', port: 0 }))
    await wire.write(`${head('POST /', { ...JSON_TYPE, 'content-length': 3 })}[1`)
    await begun
    const stopped = stop()
    await eventually(() => expect(app.server.listening).toBe(false))
    await wire.write(']')
    await Promise.all([stopped, wire.ended])
    expect(wire.statuses).toEqual([200])
  })
})
