import { PassThrough } from 'node:stream'
import { setImmediate as turn } from 'node:timers/promises'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { hashAll, KB, MB, noise, sha256, signal } from '../../support/bytes.js'
import { CHUNKED, chunk, head, JSON_TYPE } from '../../support/clients.js'
import { eventually, STREAMED, serve } from '../../support/serve.js'

const ok = async () => 'ok'
const deny = async (_request, reply) => reply.code(401).send('denied')
const NEVER = { time: 600_000, idle: 600_000 }

function keepSending(wire) {
  const timer = setInterval(() => wire.write('x'.repeat(100)), 10)
  onTestFinished(() => clearInterval(timer))
}

describe.each([
  [
    'ahead of the plugin',
    {
      before: (app) =>
        app.addHook('onRequest', (request, reply) => (request.method === 'POST' ? deny(request, reply) : turn())),
    },
    {},
  ],
  ['after the plugin', {}, { onRequest: deny }],
  [
    'that has read part of the body',
    {},
    {
      preHandler: (request, reply) =>
        request.content
          .reader()
          .read()
          .then(() => deny(request, reply)),
    },
  ],
])('after an early reply from a hook %s', (_name, setting, route) => {
  const start = (linger) =>
    serve((app) => app.post('/', { ...STREAMED, ...route }, ok).get('/', ok), {
      ...setting,
      plugin: { limit: '1gb', linger },
    })

  test('the body is discarded and the connection is clean for the next request', async () => {
    const { connect, app, idle } = await start(NEVER)
    const wire = await connect()
    await wire.write(Buffer.concat([Buffer.from(head('POST /', { 'content-length': 9 * MB })), noise(8 * MB)]))
    await eventually(() => expect(app.bodyReader.stats()).toMatchObject({ lingering: 1, memoryBytes: 0, diskBytes: 0 }))
    wire.write(Buffer.concat([noise(MB), Buffer.from(head('GET /'))]))
    await wire.until('\r\n\r\nok')
    expect(wire.statuses).toEqual([401, 200])
    await idle()
  })

  test.each([
    ['a client that never stops', { ...NEVER, time: 100 }, keepSending],
    ['a client that goes quiet', { ...NEVER, idle: 100 }, () => {}],
  ])('discarding is bounded for %s', async (_client, linger, act) => {
    const wire = await (await start(linger)).connect()
    wire.write(`${head('POST /', { 'content-length': 900 * MB })}x`)
    act(wire)
    await wire.ended
    expect(wire.statuses).toEqual([401])
  })
})

test('a refusal half-closes, keeps reading, and runs nothing that is pipelined behind it', async () => {
  const handler = vi.fn(ok)
  const { connect, app } = await serve((app) => app.post('/', ok).get('/', handler), {
    plugin: { limit: 10, linger: NEVER },
  })
  const wire = await connect()
  wire.write(head('POST /', { ...JSON_TYPE, 'content-length': 8 * MB }))
  await wire.ended
  expect(await wire.write(Buffer.concat([noise(8 * MB), Buffer.from(head('GET /'))]))).toBeFalsy()
  expect(app.bodyReader.stats().lingering).toBe(1)
  wire.socket.end()
  await eventually(() => expect(app.bodyReader.stats().lingering).toBe(0))
  expect([wire.statuses, handler.mock.calls]).toEqual([[400], []])
  expect(wire.text).toMatch(/connection: close/i)
})

describe.each([false, true])('with slow hooks: %s', (slow) => {
  test.each([
    ['over the limit', head('POST /', { ...JSON_TYPE, 'content-length': 11 }) + '1'.repeat(11)],
    ['chunked and over the limit', head('POST /', { ...JSON_TYPE, ...CHUNKED }) + chunk('1'.repeat(11)) + chunk('')],
    ['bad JSON', `${head('POST /', { ...JSON_TYPE, 'content-length': 1 })}{`],
    ['of an unknown type, with an expectation', `${head('POST /', { 'content-length': 1, expect: '100-continue' })}{`],
  ])('a request in the same packet as one that is %s is answered if it runs', async (_name, first) => {
    const handler = vi.fn(async () => 'second')
    const { connect } = await serve((app) => app.post('/', ok).get('/', handler), {
      plugin: { limit: 10 },
      before: (app) => slow && app.addHook('onRequest', () => turn()),
    })
    const wire = await connect()
    wire.write(first + head('GET /', { connection: 'close' }))
    await wire.ended
    expect(wire.statuses.filter((status) => status >= 400)).toHaveLength(1)
    expect(handler).toHaveBeenCalledTimes(wire.text.endsWith('second') ? 1 : 0)
  })
})

test('a handler may reply first and read afterwards, even on a connection that is to close', async () => {
  const result = signal()
  const { connect } = await serve((app) =>
    app.post('/', STREAMED, async (request, reply) => {
      await reply.code(202).send('accepted')
      result.resolve(await hashAll(request.content))
    }),
  )
  const wire = await connect()
  wire.write(head('POST /', { 'content-length': 500 * KB, connection: 'close' }))
  await wire.until('accepted')
  wire.write(noise(500 * KB))
  expect(await result).toBe(sha256(noise(500 * KB)))
  await wire.ended
})

test.each([
  ['a refusal', 2 * MB],
  ['an early reply', MB],
])('closing the server does not wait on a socket that lingers after %s', async (_name, length) => {
  const { connect, app } = await serve((app) => app.post('/', { onRequest: deny }, ok), { plugin: { linger: NEVER } })
  const wire = await connect()
  wire.write(head('POST /', { 'content-length': length }))
  keepSending(wire)
  await eventually(() => expect(app.bodyReader.stats().lingering).toBe(1))
  await app.close()
  expect(app.bodyReader.stats().lingering).toBe(0)
})

describe.each([
  ['says to close', (reply) => reply.header('connection', 'close').send('early')],
  ['is an error', (reply) => reply.code(403).send('early')],
])('an early reply that %s, while request.raw is piped somewhere,', (_name, answer) => {
  async function trickle(linger) {
    const handler = ({ raw }, reply) => void raw.once('data', () => answer(reply)).pipe(new PassThrough().resume())
    const server = await serve((app) => app.post('/', STREAMED, handler), { plugin: { linger } })
    const wire = await server.connect()
    wire.write(head('POST /', { 'content-length': MB }))
    keepSending(wire)
    await wire.until('early')
    return { ...server, wire }
  }

  test('closes the connection within linger.time', async () => {
    const { wire } = await trickle({ ...NEVER, time: 100 })
    await expect(wire.closed).resolves.toBeDefined()
  })

  test('does not hold up the closing of the server', async () => {
    const { app } = await trickle(NEVER)
    await app.close()
    expect(app.bodyReader.stats().lingering).toBe(0)
  })
})
