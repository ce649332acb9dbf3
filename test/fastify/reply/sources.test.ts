import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createReadStream } from 'node:fs'
import { appendFile, open, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { Content, LimitReader, MultiReader, Reader } from 'fastify-body-reader'
import { describe, expect, test } from 'vitest'
import { KB, noise, sha256, signal } from '../../support/bytes.js'
import { head, JSON_TYPE } from '../../support/clients.js'
import { temporaryDirectory } from '../../support/process.js'
import { BROKEN, cached, generate } from '../../support/readers.js'
import { eventually, SOCKETS, STREAMED, serve } from '../../support/serve.js'
import { LIVE_SOURCES } from '../../support/sources.js'

const GET = { method: 'GET' }
const respond = (handler, setting?) => serve((app) => app.get('/', (_request, reply) => handler(reply)), setting)
const bytesOf = (text) => new TextEncoder().encode(text)

/** A first part that does `act` to the others, and gives their events time to be lost. */
const meanwhile = (act) => async () => {
  await act()
  return sleep(10, '')
}

describe.each(Object.entries(LIVE_SOURCES))('%s', (_name, make) => {
  const closedOnce = async (live) => {
    await eventually(() => expect(live.closes).toBe(1))
    await sleep(5)
    expect(live.closes).toBe(1)
  }
  const fill = (live) => {
    for (const text of ['a', 'é', 'c']) live.give(bytesOf(text))
    live.source.resume?.()
    live.end()
  }

  test('keeps the bytes that come before its turn in a response', async () => {
    const live = make()
    const { send } = await respond((reply) =>
      reply.sendParts(
        meanwhile(() => fill(live)),
        live.source,
        '.',
      ),
    )
    expect((await send(GET)).text).toBe('aéc.')
    await closedOnce(live)
  })

  test('keeps them for a content that is read later', async () => {
    const live = make()
    const content = Content.from(live.source)
    await meanwhile(() => fill(live))()
    expect(await content.text()).toBe('aéc')
    await content.release()
    await closedOnce(live)
  })

  test('gives many bytes as they come', async () => {
    const live = make()
    const reading = Reader.from(live.source).readAll()
    for (let round = 0; round < 20; round++) await sleep(0, live.give(noise(40 * KB, round)))
    live.end()
    expect(sha256(await reading)).toBe(sha256(Buffer.concat(Array.from({ length: 20 }, (_, n) => noise(40 * KB, n)))))
  })

  test('fails in its turn, though it failed before', async () => {
    const live = make()
    const { send } = await respond((reply) =>
      reply.sendParts(
        meanwhile(() => live.fail(BROKEN)),
        live.source,
      ),
    )
    expect((await send(GET)).json).toMatchObject({ statusCode: 500, code: 'BROKEN' })
    await closedOnce(live)
  })

  test.each([
    ['HEAD', 200, ''],
    ['GET', 204, ''],
    ['GET', 304, ''],
    ['GET', 500, () => Promise.reject(BROKEN)],
  ])('is closed unread for %s with status %i', async (method, status, first) => {
    const live = make()
    const { send } = await respond((reply) => reply.code(status).sendParts(first, live.source))
    expect((await send({ method })).status).toBe(status)
    await closedOnce(live)
  })

  test('is closed when the client leaves', async () => {
    const live = make()
    const wire = await (await respond((reply) => reply.sendParts('first', live.source))).connect()
    wire.write(head('GET /'))
    await wire.until('first')
    wire.socket.destroy()
    await closedOnce(live)
  })
})

test("a child's output is whole, though the child has exited before its turn", async () => {
  const { send } = await respond((reply) => {
    const child = spawn(process.execPath, ['--print', '"x".repeat(20000)'])
    const exited = once(child, 'exit')
    return reply.sendParts(
      meanwhile(() => exited),
      child.stdout,
    )
  })
  expect((await send(GET)).text.trim()).toBe('x'.repeat(20000))
})

describe.each(SOCKETS)('over %s', (protocol) => {
  test.each(['timed out', { secret: 1, statusCode: 200 }, null, undefined, 0, Buffer.from('secret')])(
    'a source that throws %j gives 500',
    async (thrown) => {
      const failing = () => Promise.reject(thrown)
      const thrower = () => {
        throw thrown
      }
      const ways = [
        (reply) => reply.sendParts(failing),
        (reply) => reply.sendPrefixed('a', failing),
        (reply) => reply.sendPrefixed(thrower, 'a'),
        (reply) => reply.sendPrefixed(failing, 'a'),
        (reply) => reply.send(Reader.from(failing).stream()),
        (reply) => reply.sendParts(cached(failing)),
      ]
      const { send } = await respond((reply) => ways.shift()(reply), { protocol })
      while (ways.length > 0) {
        const { status, json, text } = await send(GET)
        expect([status, json.statusCode, text.includes('secret')]).toEqual([500, 500, false])
      }
    },
  )

  test.each([
    ['closes early', () => new PassThrough().destroy(), 'BODY_TRUNCATED'],
    ['is shorter than it stated', () => cached(generate([]), { size: 1 }), 'BODY_TRUNCATED'],
    ['is over its own limit', () => new LimitReader('a', 0), 'BODY_TOO_LARGE'],
    ['is badly compressed', () => cached('plain', { encoding: 'gzip' }), 'BODY_INVALID_ENCODING'],
  ])("a source that %s is the app's fault, with or without a request body", async (_name, make, code) => {
    const handler = async ({ content }, reply) => reply.sendParts((await content.text()) ? make() : make)
    const { send } = await serve((app) => app.all('/', handler), { protocol })
    for (const outgoing of [GET, { headers: JSON_TYPE, body: '1' }]) {
      const { json } = await send(outgoing)
      expect([json.statusCode, json.code, /Send/.test(json.message)]).toEqual([500, code, false])
    }
  })

  test("a fault in the body that a response is made from stays the client's", async () => {
    async function* rows(content) {
      for await (const row of content.reader().ndjson()) yield JSON.stringify(row)
    }
    const { send } = await serve(
      (app) => app.post('/', STREAMED, ({ content }, reply) => reply.sendParts(rows(content))),
      {
        protocol,
      },
    )
    expect((await send({ body: '{' })).json).toMatchObject({ statusCode: 400, code: 'BODY_INVALID_JSON' })
  })

  test.each([
    ['a file stream', (path) => createReadStream(path)],
    ['a FileHandle', (path) => open(path)],
    ['a MultiReader', (path) => new MultiReader(createReadStream(path))],
  ])('%s over a file that grows gives the bytes that it had', async (_name, make) => {
    const path = join(await temporaryDirectory(), 'log')
    await writeFile(path, noise(100 * KB))
    const { send } = await respond(
      async (reply) =>
        reply.header('content-length', 100 * KB).sendParts(
          meanwhile(() => appendFile(path, 'more')),
          await make(path),
        ),
      { protocol },
    )
    expect(sha256((await send(GET)).body)).toBe(sha256(noise(100 * KB)))
  })

  const trailed = (reply) => reply.trailer('x-sum', async () => 'sum')
  const chunked = (reply) => reply.header('transfer-encoding', 'chunked')
  test.each([
    ['a trailer', trailed, () => {}],
    ['a trailer from a hook', (reply) => reply, trailed],
    ['a Transfer-Encoding', chunked, () => {}],
    ['a Transfer-Encoding from a hook', (reply) => reply, chunked],
  ])('a response with %s has one framing', async (_name, early, late) => {
    const onSend = async (_request, reply) => void late(reply)
    const { send } = await serve(
      (app) =>
        app
          .get('/', { onSend }, (_request, reply) => early(reply).sendParts('a', 'b'))
          .get('/prefixed', { onSend }, (_request, reply) => early(reply).sendPrefixed('a', generate(['b']))),
      { protocol },
    )
    for (const path of ['/', '/prefixed']) {
      const { headers, text } = await send({ ...GET, path })
      expect([text, 'content-length' in headers && 'transfer-encoding' in headers]).toEqual(['ab', false])
    }
  })

  test.each(['the handler', 'a hook'])('a 304 from %s gets no type and no length', async (setter) => {
    const onSend = async (_request, reply) => void reply.code(304)
    const handler = (_request, reply) => reply.code(setter === 'a hook' ? 200 : 304).sendParts('abc')
    const { status, headers } = await (await serve((app) => app.get('/', { onSend }, handler), { protocol })).send(GET)
    expect([status, headers['content-type'], headers['content-length']]).toEqual([304, undefined, undefined])
  })
})

test('a reader whose size nobody has asked for reads a growing file to its end', async () => {
  const path = join(await temporaryDirectory(), 'log')
  await writeFile(path, 'a')
  const reader = Reader.from(await open(path))
  await appendFile(path, 'b')
  expect(String(await reader.readAll())).toBe('ab')
})

test('a stream that fails with no error listener gives a warning, and does not end the process', async () => {
  const warned = signal()
  process.once('warning', warned.resolve)
  Reader.from(generate([], true)).stream().resume()
  expect(await warned).toBe(BROKEN)
})

test('a second streamed answer to one request is not mixed into the first', async () => {
  const second = new PassThrough()
  const { send, logs } = await respond((reply) => reply.sendParts(generate(['a', 'b'])).sendPrefixed('c', second))
  expect([(await send(GET)).text, second.destroyed, logs]).toMatchObject([
    'ab',
    true,
    [{ msg: expect.stringContaining('twice') }],
  ])
})
