import { once } from 'node:events'
import { constants } from 'node:http2'
import { buffer, text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { hashAll, KB, MB, noise, outcome, sha256, signal } from '../../support/bytes.js'
import { JSON_TYPE } from '../../support/clients.js'
import { CACHED, eventually, STREAMED, serve } from '../../support/serve.js'

const protocol = 'http2'
const post = (session, headers = {}) => session.request({ ':method': 'POST', ...headers }).on('error', () => {})

test.each([
  ['a refusal', { 'content-length': 9 * MB }, () => 'unused', 400],
  ['an empty reply', {}, (reply) => reply.code(401).send(), 401],
  ['a large reply', {}, (reply) => reply.code(403).send(noise(MB)), 403],
  ['a reply to HEAD', { ':method': 'HEAD' }, (reply) => reply.code(404).send(), 404],
])('after %s, only that stream ends, with NO_ERROR and the whole response', async (_name, headers, answer, status) => {
  const closed = signal()
  const { session, send } = await serve(
    (app) => {
      app.server.once('stream', (stream) => stream.on('close', closed.resolve))
      app
        .all('/', STREAMED, (_request, reply) => answer(reply))
        .post('/next', STREAMED, (request) => request.content.text())
    },
    { protocol },
  )
  const stream = session.request({ ':method': 'POST', ...headers }, { endStream: false })
  stream.write(noise(40 * KB))
  let received = 0
  stream.on('data', ({ length }) => {
    received += length
  })
  const [[response]] = await Promise.all([once(stream, 'response'), once(stream, 'close'), closed])
  expect([response[':status'], received, stream.rstCode]).toEqual([status, Number(response['content-length'] ?? 0), 0])
  expect((await send({ path: '/next', body: 'alive' })).text).toBe('alive')
})

test('a POST with neither length nor type has its body counted', async () => {
  const { send } = await serve((app) => app.post('/', (request) => request.content.text()), {
    protocol,
    plugin: { limit: 4 },
  })
  expect([
    (await send({ body: 'four', chunked: true })).text,
    (await send({ body: 'five!', chunked: true })).status,
  ]).toEqual(['four', 400])
})

test('empty JSON is refused without a warning', async () => {
  const { send } = await serve((app) => app.post('/', async () => 'ok'), { protocol })
  expect((await send({ headers: JSON_TYPE })).json.code).toBe('FST_ERR_CTP_EMPTY_JSON_BODY')
})

describe.each([
  ['request.content', (request) => request.content.bytes()],
  ['request.raw', (request) => text(request.raw)],
])('%s never sees an upload as complete', (_name, read) => {
  test.each([
    ['that is cancelled', (stream) => stream.close(constants.NGHTTP2_CANCEL), false],
    ['that is reset with NO_ERROR', (stream) => stream.destroy(), false],
    ['whose session is lost', (stream) => stream.session.destroy(), false],
    ['that is reset with NO_ERROR after the response', (stream) => stream.destroy(), true],
  ])('%s', async (way, leave, repliesFirst) => {
    for (const headers of [{}, { 'content-length': 100 }]) {
      const [started, result] = [signal(), signal()]
      const { session } = await serve(
        (app) =>
          app.post('/', { config: { body: { parse: false, cache: true, timeout: 3000 } } }, async (request, reply) => {
            await request.content.reader().read()
            if (repliesFirst) reply.send('accepted')
            started.resolve()
            result.resolve(await outcome(read(request)))
          }),
        { protocol },
      )
      // Node's client ends its stream before it cancels. Short of the stated length, newer nghttp2 answers that by
      // ending the session, and Node 24.16 does not tell the server.
      let wasDropped = false
      if (way === 'that is cancelled' && 'content-length' in headers) {
        session.on('error', () => {
          wasDropped = true
        })
      }
      const stream = post(session, headers).resume()
      stream.write('part')
      await Promise.all([started, repliesFirst && once(stream, 'end')])
      leave(stream)
      expect(await result).toBeOneOf(wasDropped ? ['BODY_TRUNCATED', 'BODY_TIMEOUT'] : ['BODY_TRUNCATED'])
    }
  })
})

test('a handler may reply first and read afterwards', async () => {
  const result = signal()
  const { session } = await serve(
    (app) =>
      app.post('/', STREAMED, async (request, reply) => {
        reply.code(202).send()
        result.resolve(await outcome(hashAll(request.content)))
      }),
    { protocol },
  )
  const stream = post(session)
  await once(stream.resume(), 'end')
  stream.end(noise(500 * KB))
  expect(await result).toBe(sha256(noise(500 * KB)))
})

test('a stream that is reset while nobody reads it is let go', async () => {
  const streams = []
  const started = signal()
  const { session } = await serve(
    (app) => {
      app.server.on('stream', (stream) => streams.push(stream))
      app.post('/', STREAMED, () => started.resolve())
    },
    { protocol },
  )
  const stream = post(session)
  await Promise.all([started, new Promise((resolve) => stream.write(noise(60 * KB), resolve))])
  stream.destroy()
  await eventually(() => expect(streams[0].destroyed).toBe(true))
})

test('a stream that is reset with NO_ERROR under a pending write is let go', async () => {
  const closed = signal()
  const { connect } = await serve(
    (app) =>
      app.post('/', CACHED, (_request, reply) => void reply.send('early').raw.stream.on('close', closed.resolve)),
    { protocol },
  )
  const frame = (type, flags, id, ...payload) => Buffer.of(0, 0, payload.length, type, flags, 0, 0, 0, id, ...payload)
  const [settings, post, data, reset] = [
    frame(4, 0, 0),
    frame(1, 4, 1, 0x83, 0x86, 0x84, 1, 1, 0x61),
    frame(0, 0, 1, 7),
    frame(3, 0, 1, 0, 0, 0, 0),
  ]
  const wire = await connect()
  wire.write(Buffer.concat([Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'), settings, post, data, reset]))
  expect(await closed).toBeUndefined()
})

test('a stream that the app has closed is left for a client that reads late', async () => {
  const handler = (request, reply) => {
    reply.hijack().raw.end(Buffer.alloc(100_000))
    request.raw.stream.close()
  }
  const { session } = await serve((app) => app.post('/', CACHED, handler), { protocol })
  const stream = session.request({ ':method': 'POST' }).end('a').pause()
  // The sweep would have taken it for stuck within two of its rounds.
  await sleep(800)
  expect((await buffer(stream)).length).toBe(100_000)
})
