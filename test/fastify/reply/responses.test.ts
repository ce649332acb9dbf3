import { createReadStream } from 'node:fs'
import { open, truncate, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { PassThrough, Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { Content, Reader } from 'fastify-body-reader'
import { describe, expect, test, vi } from 'vitest'
import { cut, KB, MB, noise, sha256, signal } from '../../support/bytes.js'
import { CHUNKED, head } from '../../support/clients.js'
import { temporaryDirectory } from '../../support/process.js'
import { generate } from '../../support/readers.js'
import { CACHED, eventually, PROTOCOLS, SOCKETS, STREAMED, serve } from '../../support/serve.js'

const GET = { method: 'GET' }
const frame = (size) => `header:${size}\n`
const respond = (handler, setting?) => serve((app) => app.get('/', (_request, reply) => handler(reply)), setting)

describe.each(PROTOCOLS)('over %s', (protocol) => {
  test('parts go out in order, with a length when every size is known', async () => {
    const { send } = await serve(
      (app) => {
        app.get('/', (_request, reply) => reply.type('text/plain').sendParts('é', new Blob(['b']), Buffer.from('c')))
        app.get('/unknown', async (_request, reply) => void reply.sendParts('a', generate(['b']), () => 'c'))
      },
      { protocol },
    )
    const [known, unknown] = [await send(GET), await send({ ...GET, path: '/unknown' })]
    expect(known).toMatchObject({
      text: 'ébc',
      headers: { 'content-length': expect.anything(), 'content-type': 'text/plain' },
    })
    expect([Number(known.headers['content-length']), unknown.text, unknown.headers['content-length']]).toEqual([
      4,
      'abc',
      undefined,
    ])
  })

  test.each([
    ['uncached', STREAMED],
    ['cached', CACHED],
  ])('an %s upload comes back behind its size', async (_name, route) => {
    const { send } = await serve(
      (app) => app.post('/', route, (request, reply) => reply.sendPrefixed(frame, request.content)),
      {
        protocol,
        plugin: { limit: '3mb' },
      },
    )
    for (const [size, chunked] of [
      [0, false],
      [5, false],
      [5, true],
      [3 * MB, false],
      [3 * MB, true],
    ]) {
      const expected = Buffer.concat([Buffer.from(frame(size)), noise(size)])
      const { body, headers } = await send({ body: noise(size), chunked })
      expect([sha256(body), Number(headers['content-length'])]).toEqual([sha256(expected), expected.length])
    }
    expect((await send({ body: noise(3 * MB + 1), chunked: true })).json.code).toBe('BODY_TOO_LARGE')
  })

  test.each([
    ['a source fails', (reply) => reply.sendParts(generate([], true)), 'BROKEN'],
    ['a prefixed file is missing', (reply) => reply.sendPrefixed('a', createReadStream('/no/such/file')), 'ENOENT'],
    [
      'the stated length is too small',
      (reply) => reply.header('content-length', 1).sendParts(generate(['a', 'b'])),
      'BODY_LENGTH_MISMATCH',
    ],
    ['the header function throws', (reply) => reply.sendPrefixed(() => Buffer.alloc(-1), 'a'), 'ERR_OUT_OF_RANGE'],
  ])('before the first byte, there is an error response when %s', async (_name, handler, code) => {
    const { send } = await serve(
      (app) =>
        app
          .setErrorHandler((error, _request, reply) => reply.code(500).send({ code: error.code }))
          .get('/', (_request, reply) => handler(reply)),
      { protocol },
    )
    expect(await send(GET)).toMatchObject({ status: 500, json: { code } })
  })

  test.each([
    ['fails', () => generate(['a'], true)],
    ['shrinks', (path) => truncate(path, 100 * KB)],
  ])('after the first byte, the transfer is visibly broken when a source %s', async (name, change) => {
    const path = join(await temporaryDirectory(), 'file')
    await writeFile(path, noise(128 * KB))
    const { send } = await respond(
      async (reply) => {
        const file = Reader.from(await open(path))
        const source = await change(path)
        return reply.sendParts('prefix', file, ...(name === 'fails' ? [source] : []))
      },
      { protocol },
    )
    await expect(send(GET)).rejects.toThrow()
  })

  test.each([
    ['HEAD', 200],
    ['GET', 204],
    ['GET', 304],
  ])('%s with status %i releases every source unread', async (method, status) => {
    const read = vi.fn()
    const streams = [new Readable({ read }), new Readable({ read })]
    const { send } = await serve(
      (app) => {
        app.get('/', (_request, reply) => reply.code(status).sendParts('a', streams[0], read))
        app.get('/prefixed', (_request, reply) => reply.code(status).sendPrefixed(frame, streams[1]))
      },
      { protocol },
    )
    for (const path of ['/', '/prefixed']) expect(await send({ method, path })).toMatchObject({ status, text: '' })
    await eventually(() => expect(streams.map(({ destroyed }) => destroyed)).toEqual([true, true]))
    expect(read).not.toHaveBeenCalled()
  })

  test.each([
    ['throws', () => Promise.reject(new Error('No'))],
    ['sends something else', async () => 'other'],
  ])('sources are released when a hook %s', async (_name, hook) => {
    const source = new PassThrough()
    const { send } = await serve(
      (app) => app.get('/', { onSend: hook }, (_request, reply) => reply.sendParts('a', source)),
      { protocol },
    )
    await send(GET)
    await eventually(() => expect(source.destroyed).toBe(true))
  })
})

describe.each(SOCKETS)('over %s', (protocol) => {
  async function open({ session, connect }) {
    const client = session?.request({ ':path': '/' }) ?? (await connect()).socket
    if (!session) client.write(head('GET /'))
    return client
  }

  test('the prefix does not wait for a slow source, and a client that leaves releases the rest', async () => {
    const [slow, unopened] = [new PassThrough(), new PassThrough()]
    const client = await open(await respond((reply) => reply.sendParts('prefix', slow, unopened), { protocol }))
    await new Promise((resolve) => client.on('data', (piece) => piece.includes('prefix') && resolve()))
    client.destroy()
    await eventually(() => expect([slow.destroyed, unopened.destroyed]).toEqual([true, true]))
  })

  test('a client that leaves while a source is being measured releases it and its file', async () => {
    const source = new PassThrough()
    source.write(noise(2 * MB))
    const server = await respond((reply) => reply.sendPrefixed(frame, source), { protocol })
    const client = await open(server)
    await eventually(() => expect(server.app.bodyReader.stats().openFiles).toBe(1))
    client.destroy()
    await eventually(() => expect(source.destroyed).toBe(true))
  })

  test('a source is read no faster than the client reads', async () => {
    let given = 0
    const started = signal()
    function* plenty() {
      started.resolve()
      for (; given < 200 * MB; given += 64 * KB) yield Buffer.alloc(64 * KB)
    }
    const client = await open(await respond((reply) => reply.sendParts(plenty()), { protocol }))
    client.pause()
    await started
    await sleep(200)
    expect(given).toBeLessThan(32 * MB)
  })
})

test('HEAD states the length that GET would have', async () => {
  const { send } = await respond((reply) => reply.sendPrefixed(frame, 'abc'))
  expect((await send({ method: 'HEAD' })).headers['content-length']).toBe('12')
})

test('content may be released as soon as it has been handed to the reply', async () => {
  const { send } = await respond((reply) => {
    const content = Content.from(generate(cut(noise(2 * MB), 64 * KB)))
    reply.sendParts(() => sleep(5, ''), content)
    content.release()
  })
  expect(sha256((await send(GET)).body)).toBe(sha256(noise(2 * MB)))
})

test('a response that is queued behind another releases its sources when the client leaves', async () => {
  const sources = []
  const { connect } = await respond((reply) => reply.sendParts('a', sources[sources.push(new PassThrough()) - 1]))
  const wire = await connect()
  wire.write(head('GET /').repeat(12))
  await eventually(() => expect(sources).toHaveLength(12))
  wire.socket.destroy()
  await eventually(() => expect(sources.filter(({ destroyed }) => !destroyed)).toEqual([]))
})

test.each([
  ['its own body', (request) => request.content],
  ['something large, with the body unread', () => noise(32 * MB)],
])('a client that reads nothing until it has sent 32 MiB gets %s', async (_name, source) => {
  const { connect } = await serve(
    (app) => app.post('/', STREAMED, (request, reply) => reply.sendParts(source(request))),
    { plugin: { limit: '32mb' } },
  )
  const wire = await connect()
  wire.socket.pause()
  wire.write(head('POST /', { 'content-length': 32 * MB, connection: 'close' }))
  await wire.write(noise(32 * MB))
  wire.socket.resume()
  await wire.ended
  expect(sha256(wire.bytes.subarray(-32 * MB))).toBe(sha256(noise(32 * MB)))
})

test('an echo that passes the limit part-way has no clean end', async () => {
  const { connect } = await serve(
    (app) => app.post('/', STREAMED, (request, reply) => reply.sendParts(request.content)),
    { plugin: { limit: 4 } },
  )
  const wire = await connect()
  wire.write(`${head('POST /', CHUNKED)}3\r\nabc\r\n`)
  await wire.until('abc')
  wire.write('3\r\ndef\r\n0\r\n\r\n')
  await wire.ended
  expect(wire.text).not.toMatch(/0\r\n\r\n$/)
})

test('an echo whose client breaks off is not made up to its length with other bytes', async () => {
  const { connect } = await serve((app) =>
    app.post('/', STREAMED, (request, reply) => reply.sendParts(request.content)),
  )
  const wire = await connect()
  wire.write(`${head('POST /', { 'content-length': 9 })}abc`)
  await wire.until('abc')
  wire.socket.end()
  await wire.ended
  expect(wire.text).toMatch(/\r\n\r\nabc$/)
})

test('a small response is one write, and an onSend hook still sees a stream', async () => {
  const payloads = []
  const handler = ({ content }, reply) => {
    const [write, end] = [vi.spyOn(reply.raw, 'write'), vi.spyOn(reply.raw, 'end')]
    reply.raw.on('finish', () =>
      writes.push([...write.mock.calls, ...end.mock.calls].filter(([bytes]) => bytes).length),
    )
    return reply.sendPrefixed(frame, content)
  }
  const writes = []
  const onSend = async (_request, _reply, payload) => void payloads.push(payload instanceof Readable)
  const { send } = await serve((app) =>
    app.post('/', STREAMED, handler).post('/hooked', { ...STREAMED, onSend }, handler),
  )
  for (const path of ['/', '/hooked']) expect((await send({ path, body: 'abc' })).text).toBe('header:3\nabc')
  expect([writes, payloads]).toEqual([[1, 1], [true]])
})

test('a handler that throws after sendParts of a few bytes is answered once, with its error', async () => {
  const { send, logs } = await respond((reply) => {
    reply.sendParts('a', 'b')
    throw new Error('No')
  })
  expect((await send(GET)).json).toMatchObject({ statusCode: 500, message: 'No' })
  expect(logs.map(({ msg }) => msg)).toEqual(['No'])
})
