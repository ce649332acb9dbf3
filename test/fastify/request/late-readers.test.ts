import { once } from 'node:events'
import { Writable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { setImmediate as turn } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import Bluebird from 'bluebird'
import { expect, test, vi } from 'vitest'
import { collect, jsonOf, KB, noise, outcome, signal } from '../../support/bytes.js'
import { head, JSON_TYPE } from '../../support/clients.js'
import { field, formOf, TYPE } from '../../support/forms.js'
import { CACHED, eventually, STREAMED, serve } from '../../support/serve.js'

const ASKING = head('POST /', { expect: '100-continue', 'content-length': 3 })
const sinkFor = (pieces) => new Writable({ write: (piece, _encoding, done) => done(null, pieces.push(piece)) })

test.each([
  ['pipeline', (raw, pieces) => pipeline(raw, sinkFor(pieces))],
  ['for await', async (raw, pieces) => pieces.push(...(await collect(raw)))],
  [
    'listeners',
    (raw, pieces) => new Promise((resolve) => raw.on('data', (piece) => pieces.push(piece)).on('end', resolve)),
  ],
])(
  'a handler that starts to read request.raw by %s and returns 202 gets the body of a client that waits',
  async (_name, read) => {
    const [pieces, result] = [[], signal()]
    const handler = async ({ raw }, reply) => {
      result.resolve(read(raw, pieces))
      reply.code(202)
      return 'accepted'
    }
    const wire = await (await serve((app) => app.post('/', STREAMED, handler))).connect()
    wire.write(ASKING)
    await wire.until('accepted')
    expect(wire.statuses).toEqual([100, 202])
    wire.write('abc')
    await result
    expect(pieces.join('')).toBe('abc')
  },
)

test('a head that a hook has written ahead of the plugin gets no second 100 after it', async () => {
  const before = (app) => app.addHook('onRequest', async (_request, { raw }) => void raw.writeHead(200).write('first'))
  const handler = async ({ content }, reply) => void reply.hijack().raw.end(await content.text())
  const wire = await (await serve((app) => app.post('/', STREAMED, handler), { before })).connect()
  wire.write(ASKING)
  await wire.until('first')
  wire.write('abc')
  await wire.until('abc')
  expect(wire.statuses).toEqual([100, 200])
})

test('a compressed body whose client left halfway is cut, however late it is read', async () => {
  const [begun, result] = [signal(), signal()]
  const handler = async ({ content }, reply) => {
    begun.resolve(await content.reader().read())
    // Node sees a client leave only while its socket is being read.
    await Promise.all([once(reply.raw, 'close'), outcome(content.raw.bytes())])
    await turn()
    result.resolve(await outcome(content.bytes()))
  }
  const wire = await (await serve((app) => app.post('/', CACHED, handler))).connect()
  const body = gzipSync(noise(200 * KB))
  wire.write(head('POST /', { 'content-length': body.length, 'content-encoding': 'gzip' }))
  wire.write(body.subarray(0, 100 * KB))
  await begun
  wire.socket.destroy()
  expect(await result).toBe('BODY_TRUNCATED')
})

test("a handler that returns another library's promise keeps its body after an early reply", async () => {
  const result = signal()
  const handler = ({ content }, reply) =>
    Bluebird.resolve(reply.send('early'))
      .delay(30)
      .then(() => outcome(content.text()))
      .then(result.resolve)
  await (await serve((app) => app.post('/', handler))).send({ headers: JSON_TYPE, body: '[1]' })
  expect(await result).toBe('[1]')
})

test('a thenable that runs for each then runs once', async () => {
  const then = vi.fn((resolve) => resolve('done'))
  const { send } = await serve((app) => app.post('/', () => ({ then })))
  expect([(await send({ headers: JSON_TYPE, body: '1' })).text, then.mock.calls.length]).toEqual(['done', 1])
})

test('a client that leaves during a hook keeps its share of admission until its handler has run', async () => {
  const [inHook, inHandler, finish] = [signal(), signal(), signal()]
  const preHandler = (_request, reply) =>
    new Promise((resolve) => inHook.resolve(void reply.raw.on('close', () => setImmediate(resolve))))
  const { app, connect } = await serve((app) => app.post('/', { preHandler }, () => inHandler.resolve() ?? finish), {
    plugin: { admission: { memory: '1mb' } },
  })
  const wire = await connect()
  wire.write(head('POST /', { ...JSON_TYPE, 'content-length': 100 * KB }) + jsonOf(100 * KB))
  await inHook
  wire.socket.destroy()
  await inHandler
  expect(app.bodyReader.stats().admittedBytes).toBe(100 * KB)
  finish.resolve('done')
})

test('received counts what has come, whatever was declared, and still answers after the request', async () => {
  const kept = signal()
  const handler = ({ content }) => kept.resolve(content) ?? content.text()
  const { connect, idle } = await serve((app) => app.post('/', STREAMED, handler))
  const wire = await connect()
  wire.write(`${head('POST /', { 'content-length': 5 })}abc`)
  const content = await kept
  await eventually(() => expect([content.received, content.size]).toEqual([3, 5]))
  wire.write('de')
  await wire.until('abcde')
  await idle()
  expect(content.received).toBe(5)
})

test('received is of the decompressed bytes, of those sent, or of a part', async () => {
  const form = formOf(field('a', 'abc'))
  const handler = async ({ content }) => {
    const [part] = await collect(content.parts())
    return [content.received, content.raw.received, part.content.received]
  }
  const { send } = await serve((app) => app.post('/', CACHED, handler))
  const body = gzipSync(form)
  expect((await send({ headers: { 'content-type': TYPE, 'content-encoding': 'gzip' }, body })).json).toEqual([
    form.length,
    body.length,
    3,
  ])
})
