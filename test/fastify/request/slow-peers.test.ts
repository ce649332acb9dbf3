import { once } from 'node:events'
import { createReadStream } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import http from 'node:http'
import http2 from 'node:http2'
import https from 'node:https'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, onTestFinished, test } from 'vitest'
import { jsonOf, KB, MB, noise, sha256, signal } from '../../support/bytes.js'
import { JSON_TYPE, TLS, TLS_KEY } from '../../support/clients.js'
import { temporaryDirectory } from '../../support/process.js'
import { CACHED, eventually, STREAMED, serve } from '../../support/serve.js'

const json = (size, path = '/') => ({ path, headers: JSON_TYPE, body: jsonOf(size) })
const admitted = (app, bytes) => eventually(() => expect(app.bodyReader.stats().admittedBytes).toBe(bytes))

/** Posts JSON, and gives the response without reading any of it. */
async function post({ url, session }, size, path = '/') {
  if (session) {
    const stream = session.request({ ':method': 'POST', ':path': path, ...JSON_TYPE }).on('error', () => {})
    await once(stream.end(jsonOf(size)), 'response')
    return stream
  }
  const tls = { ...TLS, pskCallback: () => ({ psk: TLS_KEY, identity: 'test' }), checkServerIdentity: () => undefined }
  const client = url.startsWith('https') ? https : http
  const request = client.request(url + path, { method: 'POST', headers: JSON_TYPE, agent: false, ...tls })
  onTestFinished(() => void request.destroy())
  const [response] = await once(request.on('error', () => {}).end(jsonOf(size)), 'response')
  return response.on('error', () => {})
}

describe.each(['http1', 'http2'])('over %s, a share', (protocol) => {
  const setting = { protocol, plugin: { admission: { memory: '250kb' } } }

  test.each([
    ['returns', (reply, events) => void reply.sendParts('open', events)],
    ['awaits its reply', (reply, events) => reply.sendParts('open', events)],
    ['writes to reply.raw later', (reply) => void setTimeout(() => reply.hijack().raw.write('open'), 20)],
  ])('of an unparsed body ends when its event stream begins, for a handler that %s', async (name, answer) => {
    const handler = async ({ content }, reply) => {
      await content.json()
      if (name.includes('raw')) reply.hijack()
      return answer(reply, new PassThrough())
    }
    const server = await serve((app) => app.post('/', STREAMED, handler), setting)
    for (let call = 0; call < 3; call++) await post(server, 200 * KB)
    await admitted(server.app, 0)
  })

  test('lasts while the handler works, and a later whole read takes another', async () => {
    const [work, reread] = [signal(), signal()]
    async function* events(content) {
      await reread
      yield String((await content.bytes()).length)
      await signal()
    }
    const handler = async ({ content }, reply) => {
      await content.json()
      reply.sendParts('open', events(content))
      await work
    }
    const server = await serve((app) => app.post('/', CACHED, handler), setting)
    await post(server, 200 * KB)
    expect(server.app.bodyReader.stats().admittedBytes).toBe(200 * KB)
    await admitted(server.app, work.resolve() ?? 0)
    await admitted(server.app, reread.resolve() ?? 200 * KB)
  })

  test.each([{}, { parse: false, rawBody: 'buffer' }])(
    'lasts for the response under %j, however long that has nothing to send',
    async (body) => {
      const events = new PassThrough()
      const route = { config: { body: { ...body, timeout: 100 } } }
      const server = await serve(
        (app) => app.post('/', route, (_request, reply) => reply.sendParts('a', events)),
        setting,
      )
      const reading = (await post(server, 200 * KB)).toArray()
      await sleep(400)
      expect(server.app.bodyReader.stats().admittedBytes).toBe(200 * KB)
      events.end('b')
      expect((await reading).join('')).toBe('ab')
    },
  )
})

describe.each(['http1', 'tls', 'http2'])('over %s, a response that holds a share', (protocol) => {
  const ANSWER = noise(24 * MB)
  const start = (timeout) =>
    serve(
      (app) => {
        app.post('/', async () => ANSWER)
        app.post('/parts', (_request, reply) => reply.sendParts(ANSWER))
        app.post('/raw', (_request, reply) => void reply.hijack().raw.end(ANSWER))
        app.post('/small', async () => 'ok')
      },
      { protocol, plugin: { timeout, admission: { memory: '250kb' } } },
    )

  test.each(['/', '/parts', '/raw'])('is broken off at %s if its client takes nothing', async (path) => {
    const server = await start(200)
    const unread = await post(server, 200 * KB, path)
    // On HTTP/2, this shares the connection.
    expect((await server.send(json(200 * KB, '/small'))).text).toBe('ok')
    await expect(unread.toArray()).rejects.toThrow()
    expect(server.logs.filter(({ msg }) => /took nothing of its response for 200 ms/.test(msg))).toHaveLength(1)
  })

  test.each(['/', '/raw'])('goes out whole at %s to a client that takes one write slowly', async (path) => {
    const pieces = []
    let sinceRest = 0
    for await (const piece of await post(await start(600), 200 * KB, path)) {
      pieces.push(piece)
      sinceRest += piece.length
      if (sinceRest > MB) sinceRest = await sleep(50, 0)
    }
    expect(sha256(Buffer.concat(pieces))).toBe(sha256(ANSWER))
  })
})

test('a response with no share may stay unread for longer than the timeout', async () => {
  const server = await serve((app) => app.post('/', async () => noise(16 * MB)), {
    plugin: { timeout: 50, admission: { memory: '250kb' } },
  })
  const response = await post(server, KB)
  await sleep(300)
  expect(Buffer.concat(await response.toArray())).toHaveLength(16 * MB)
})

test('an HTTP/2 client with a window of 0 does not keep others out', async () => {
  const { url, send, app } = await serve((app) => app.post('/', async () => 'ok'), {
    protocol: 'http2',
    plugin: { timeout: 200, admission: { memory: '2mb', wait: 5000 } },
  })
  const session = http2.connect(url, { settings: { initialWindowSize: 0 } })
  onTestFinished(() => session.destroy())
  for (let count = 0; count < 2; count++) await post({ url, session }, MB)
  expect((await send(json(MB))).status).toBe(200)
  await admitted(app, 0)
  expect(session.destroyed).toBe(false)
})

describe('uploads on one HTTP/2 connection', () => {
  async function open(count, timeout) {
    const { session } = await serve((app) => app.post('/', STREAMED, ({ content }) => content.text()), {
      protocol: 'http2',
      plugin: { timeout },
    })
    const began = performance.now()
    return Array.from({ length: count }, () => {
      const stream = session.request({ ':method': 'POST', ':path': '/' }).on('error', () => {})
      const answer = once(stream.resume(), 'response').then(([head]) => [head[':status'], performance.now() - began])
      return { stream, answer }
    })
  }

  test('may take turns for much longer than the timeout', async () => {
    const uploads = await open(40, 300)
    for (const { stream } of uploads) await sleep(25, stream.end(noise(KB).toString('hex')))
    expect(await Promise.all(uploads.map(async ({ answer }) => (await answer)[0]))).toEqual(Array(40).fill(200))
  })

  test('do not hide one that has stalled', async () => {
    const [stalled, ...others] = await open(4, 200)
    const sending = setInterval(() => others.map(({ stream }) => stream.write('x'.repeat(200))), 20)
    const [status, time] = await stalled.answer.finally(() => clearInterval(sending))
    for (const { stream } of others) stream.end()
    expect([status, time > 400]).toEqual([408, true])
    expect(await Promise.all(others.map(async ({ answer }) => (await answer)[0]))).toEqual([200, 200, 200])
  })

  test('get no more time if all of them stall', { timeout: 10_000 }, async () => {
    const uploads = await open(100, 300)
    expect(await Promise.all(uploads.map(async ({ answer }) => (await answer)[0]))).toEqual(Array(100).fill(408))
  })
})

test('a hundred unread downloads on one HTTP/2 connection leave room for the next request', async () => {
  const path = join(await temporaryDirectory(), 'file')
  await writeFile(path, noise(600 * KB))
  const { session, send } = await serve(
    (app) => app.get('/', (_request, reply) => reply.sendParts(createReadStream(path))).post('/', async () => 'ok'),
    { protocol: 'http2' },
  )
  for (let count = 0; count < 100; count++) await once(session.request({ ':path': '/' }), 'response')
  expect((await send()).text).toBe('ok')
})
