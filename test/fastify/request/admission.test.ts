import { setImmediate as turn } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import fc from 'fast-check'
import rawBody from 'fastify-raw-body'
import { describe, expect, test } from 'vitest'
import { hashAll, jsonOf, KB, outcome, signal } from '../../support/bytes.js'
import { head, JSON_TYPE } from '../../support/clients.js'
import { draws } from '../../support/draws.js'
import { CACHED, eventually, STREAMED, serve } from '../../support/serve.js'

const json = (size) => ({ headers: JSON_TYPE, body: jsonOf(size) })
const zipped = (size) => ({ headers: { ...JSON_TYPE, 'content-encoding': 'gzip' }, body: gzipSync(jsonOf(size)) })
const typed = (type) => (size) => ({ headers: { 'content-type': type }, body: jsonOf(size) })
const wireOf = (path, size) =>
  Buffer.concat([Buffer.from(head(`POST ${path}`, { ...JSON_TYPE, 'content-length': size })), jsonOf(size)])
const nothing = () => {}

/** A server whose handlers read, and then stay until they are let go. */
async function gated({ route = {}, read = nothing, admission = {}, ...setting } = {}) {
  const running = new Map()
  const handler = async (request) => {
    await read(request)
    const gate = signal()
    running.set(request.query.id, gate)
    await gate
    running.delete(request.query.id)
    return 'done'
  }
  const setup = (app) =>
    app.addContentTypeParser('x/string', { parseAs: 'string' }, async () => 1).post('/', route, handler)
  const server = await serve(setup, { plugin: { admission: { memory: '250kb', ...admission } }, ...setting })
  const reaches = (ids, kilobytes, waiting) =>
    eventually(() => {
      expect([...running.keys()].sort()).toEqual([...ids].sort())
      expect(server.app.bodyReader.stats()).toMatchObject({ admittedBytes: kilobytes * KB, waiting })
    })
  const start = (id, outgoing) => server.send({ ...outgoing, path: `/?id=${id}` })
  return { ...server, running, reaches, start, finish: (id) => running.get(id).resolve() }
}

describe.each(['http1', 'http2', 'inject'])('over %s, a share is taken by', (protocol) => {
  test.each([
    ['the JSON parser', json, {}],
    ['it, for the decoded size', zipped, {}],
    ['it, uncached', zipped, { route: { config: { body: { cache: false } } } }],
    ['it, behind @fastify/compress', zipped, { before: (app) => app.register(compress) }],
    ["a user's parser", typed('x/string'), {}],
    ['that beside fastify-raw-body', typed('x/string'), { before: (app) => app.register(rawBody) }],
    ['rawBody', zipped, { route: { config: { body: { rawBody: 'buffer' } } } }],
    ...['bytes', 'text', 'json', 'form'].map((way) => [
      `${way}()`,
      json,
      { route: STREAMED, read: ({ content }) => content[way]() },
    ]),
    [
      'many reads, once',
      json,
      {
        route: CACHED,
        read: ({ content }) => Promise.all([content.json(), content.bytes()]).then(() => content.text()),
      },
    ],
  ])('%s', async (_name, outgoing, options) => {
    const { start, finish, reaches } = await gated({ protocol, ...options })
    const answers = [start('a', { ...outgoing(200 * KB), chunked: true })]
    await reaches('a', 200, 0)
    answers.push(start('b', outgoing(100 * KB)))
    await reaches('a', 200, 1)
    finish('a')
    await reaches('b', 100, 0)
    finish('b')
    expect((await Promise.all(answers)).map(({ text }) => text)).toEqual(['done', 'done'])
  })
})

test('a body that is only streamed takes none, nor does a sender who is still sending', async () => {
  const streamed = await gated({ route: CACHED, read: ({ content }) => hashAll(content) })
  const answer = streamed.start('a', json(200 * KB))
  await streamed.reaches('a', 0, 0)
  streamed.finish('a')
  await answer

  const { connect, app, reaches } = await gated()
  ;(await connect()).write(wireOf('/', 200 * KB).subarray(0, -1))
  await eventually(() => expect(app.bodyReader.stats().memoryBytes).toBe(200 * KB - 1))
  await reaches('', 0, 0)
})

test('a wait that runs out gives 503, even to a handler that swallows it', async () => {
  const read = ({ content }) => outcome(content.text())
  const { start, finish, reaches, running } = await gated({ route: CACHED, read, admission: { wait: 50 } })
  const first = start('a', json(200 * KB))
  await reaches('a', 200, 0)
  const second = start('b', json(200 * KB))
  await eventually(() => expect(running.size).toBe(2))
  for (const id of 'ba') finish(id)
  expect(await second).toMatchObject({ status: 503, headers: { 'retry-after': '5' }, json: { code: 'BODY_NO_SPACE' } })
  await first
})

test('a pipelined request does not keep the one ahead of it waiting', async () => {
  const secondRead = signal()
  const handler = async ({ query, content }) => {
    if (query.first) await secondRead
    await content.text()
    secondRead.resolve()
    return `end ${query.first}`
  }
  const route = { ...CACHED, onRequest: ({ content }) => hashAll(content) }
  const wire = await (
    await serve((app) => app.post('/', route, handler), { plugin: { admission: { memory: 1 } } })
  ).connect()
  wire.write(Buffer.concat([wireOf('/?first=1', 100 * KB), wireOf('/', 100 * KB)]))
  await wire.until('end undefined')
  expect(wire.statuses).toEqual([200, 200])
})

test('a retained body gives its share back with its request, and takes another for a later read', async () => {
  const kept = signal()
  const handler = async ({ content }) => kept.resolve([content, content.retain()])
  const { send, app } = await serve((app) => app.post('/', handler), { plugin: { admission: { memory: '1mb' } } })
  await send(json(100 * KB))
  const [content, done] = await kept
  await eventually(() => expect(app.bodyReader.stats().admittedBytes).toBe(0))
  await content.json()
  expect(app.bodyReader.stats().admittedBytes).toBe(100 * KB)
  done()
})

test('without the option, stats() has neither of its gauges', async () => {
  const { app } = await serve(nothing)
  expect(Object.keys(app.bodyReader.stats())).toEqual([
    'memoryBytes',
    'diskBytes',
    'openFiles',
    'lingering',
    'rejected',
  ])
})

test('any order of arrivals, second reads, refusals, ends and disconnects agrees with a plain queue', async () => {
  const read = async ({ query, content }) => {
    if (query.then === 'reread') await Promise.all([content.bytes(), content.json()])
  }
  const { connect, reaches, finish, running, idle } = await gated({ read })
  const step = fc.oneof(
    {
      weight: 3,
      arbitrary: fc.tuple(
        fc.constant('arrive'),
        fc.constantFrom(1, 64, 65, 100, 150, 250, 300),
        fc.constantFrom('stay', 'reread', 'invalid'),
      ),
    },
    fc.tuple(fc.constantFrom('finish', 'disconnect'), fc.nat(9)),
  )
  const property = fc.asyncProperty(fc.array(step, { minLength: 6, maxLength: 16 }), async (steps) => {
    let [admitted, queue] = [[], []]
    const used = () => admitted.reduce((sum, { size }) => sum + (size > 64 ? size : 0), 0)
    const agree = async () => {
      while (queue.length > 0 && (used() === 0 || used() + queue[0].size <= 250)) {
        const next = queue.shift()
        if (next.isInvalid) await next.wire.until('400')
        else admitted.push(next)
      }
      await reaches(
        admitted.map(({ id }) => id),
        used(),
        queue.length,
      )
    }
    const end = (request) => {
      if (running.has(request.id)) finish(request.id)
      admitted = admitted.filter((other) => other !== request)
    }
    const wires = []
    for (const [index, [action, number, then]] of steps.entries()) {
      const chosen = [...admitted, ...queue][number % (admitted.length + queue.length)]
      if (action === 'arrive') {
        const request = { id: String(index), size: number, wire: await connect() }
        const bytes = wireOf(`/?id=${index}&then=${then}`, number * KB)
        if (then === 'invalid') bytes[bytes.length - 1] = 0
        wires.push(request.wire)
        request.wire.write(bytes)
        if (number > 64) queue.push(Object.assign(request, { isInvalid: then === 'invalid' }))
        else if (then !== 'invalid') admitted.push(request)
      } else if (chosen !== undefined && (action === 'disconnect' || admitted.includes(chosen))) {
        if (action === 'disconnect') await turn(chosen.wire.socket.destroy())
        queue = queue.filter((other) => other !== chosen)
        end(chosen)
      }
      await agree()
    }
    while (admitted.length > 0) await agree(end(admitted[0]))
    for (const { socket } of wires) socket.destroy()
    await idle()
  })
  await fc.assert(property, { seed: 1, numRuns: draws(40), endOnFailure: true })
})
