import { createHash } from 'node:crypto'
import { readdir, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import cors from '@fastify/cors'
import proxy from '@fastify/http-proxy'
import multipart from '@fastify/multipart'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { forward, relay } from 'fastify-body-reader/undici'
import { describe, expect, test, vi } from 'vitest'
import {
  collect,
  hashAll,
  jsonOf,
  KB,
  MB,
  MULTIPART,
  multipartOf,
  noise,
  outcome,
  sha256,
  signal,
} from '../../support/bytes.js'
import { CHUNKED, chunk, head, JSON_TYPE } from '../../support/clients.js'
import { temporaryDirectory } from '../../support/process.js'
import { eventually, serve, serveUpstream } from '../../support/serve.js'

const base64 = (algorithm, bytes) => createHash(algorithm).update(bytes).digest('base64')
const digestOf = (bytes) => ({ 'content-digest': `sha-256=:${base64('sha256', bytes)}:` })
const route = (body) => ({ config: { body } })
const STREAMED = route({ parse: false })
const WRONG = { status: 400, json: { code: 'BODY_INVALID_CHECKSUM' } }
const ok = async () => 'ok'

describe.each(['http1', 'http2', 'inject'])('over %s', (protocol) => {
  const JSON_BODY = [JSON_TYPE, jsonOf(200 * KB)]
  const FORM = [MULTIPART, multipartOf(noise(200 * KB))]
  const URL_ENCODED = [{ 'content-type': 'application/x-www-form-urlencoded' }, Buffer.from('a=1&b=2')]
  const OWN_TYPE = [{ 'content-type': 'x/buffer' }, noise(200 * KB)]

  /** Each way has its route, its body, and a read that must not end cleanly. */
  const WAYS = {
    'the JSON parser': [{}, JSON_BODY, ok],
    'it, uncached': [route({ cache: false }), JSON_BODY, ok],
    "the app's parser": [{}, OWN_TYPE, ok],
    rawBody: [route({ parse: false, rawBody: 'buffer' }), OWN_TYPE, ok],
    'a multipart form': [route({ form: true }), FORM, ok],
    'a URL-encoded form': [route({ form: true }), URL_ENCODED, ok],
    'for await': [STREAMED, JSON_BODY, ({ content }) => hashAll(content)],
    'request.raw': [STREAMED, JSON_BODY, ({ raw }) => hashAll(raw)],
    digest: [STREAMED, JSON_BODY, ({ content }) => content.digest('md5')],
    parts: [STREAMED, FORM, ({ content }) => collect(content.parts())],
    lines: [STREAMED, JSON_BODY, ({ content }) => collect(content.reader().lines())],
  }

  /** Sends a body with a length and chunked, gzipped and not: first with the right digest, and then with a wrong one. */
  async function sendAll(send, [type, plain], codings = [undefined, 'gzip']) {
    for (const coding of codings) {
      const body = coding ? gzipSync(plain) : plain
      const headers = { ...type, ...(coding && { 'content-encoding': coding }) }
      for (const chunked of [false, 30_000]) {
        expect((await send({ headers: { ...headers, ...digestOf(body) }, body, chunked })).status).toBe(200)
        expect(await send({ headers: { ...headers, ...digestOf('other') }, body, chunked })).toMatchObject(WRONG)
      }
    }
  }
  const start = (setup, plugin = {}) => serve(setup, { protocol, plugin: { checksum: true, ...plugin } })

  test.each(Object.keys(WAYS))('a wrong checksum gets no clean end through %s, and no success', async (way) => {
    const [options, body, read] = WAYS[way]
    let cleanEnds = 0
    // It swallows the error.
    const handler = (request) => read(request).then(() => `ended ${++cleanEnds}`, ok)
    const { send } = await start((app) =>
      app.addContentTypeParser('x/buffer', { parseAs: 'buffer' }, ok).post('/', options, handler),
    )
    await sendAll(send, body)
    expect(cleanEnds).toBe(4)
  })

  test('chunks never says last, and saveTo leaves no file', async () => {
    const [directory, lasts] = [await temporaryDirectory(), []]
    const { send } = await start((app) =>
      app.post('/', route({ parse: false, cache: true }), async ({ content, id }) => {
        const saving = outcome(content.saveTo(join(directory, id)))
        try {
          for await (const { last } of content.reader().chunks(50 * KB)) if (last) lasts.push(id)
        } finally {
          await saving
        }
        return 'ok'
      }),
    )
    await sendAll(send, JSON_BODY)
    await eventually(async () => expect((await readdir(directory)).sort()).toEqual(lasts.sort()))
    expect(lasts).toHaveLength(4)
  })

  test.each([
    ['@fastify/multipart', {}, async (request) => hashAll((await request.file()).file)],
    ['it, uncached', route({ cache: false }), async (request) => hashAll((await request.file()).file)],
    ['file()', STREAMED, async ({ content }) => (await content.file('file')).content.digest('md5')],
    ['a take', STREAMED, async ({ content }) => String((await content.reader().take(5).readAll()).length)],
  ])('a handler that stops early with %s waits for the check', async (_name, options, handler) => {
    const second = Buffer.from('--edge\r\nContent-Disposition: form-data; name="file"; filename="first"\r\n\r\nabc\r\n')
    const { send } = await start((app) => app.register(multipart).post('/', options, handler))
    await sendAll(send, [MULTIPART, Buffer.concat([second, multipartOf(noise(900 * KB))])], [undefined])
  })

  test.each(['forward', '@fastify/http-proxy'])('an upstream never gets a whole request through %s', async (way) => {
    let wholeRequests = 0
    const upstream = await serveUpstream((request, response) =>
      hashAll(request).then(() => response.end(`${++wholeRequests}`), ok),
    )
    const { send } = await start(
      (app) =>
        way === 'forward'
          ? app.post('/', async (request, reply) => relay(reply, await forward(request, upstream)))
          : app.register(proxy, { upstream }),
      { parse: false },
    )
    await sendAll(send, OWN_TYPE)
    await sendAll(send, JSON_BODY.with(1, Buffer.from('{}')))
    expect(wholeRequests).toBe(8)
  })
})

describe('the rest of a body that the handler has left', () => {
  const first = ({ content }) => content.reader().readFull(1)
  const body = noise(4 * MB)

  test.each([
    ['returns a value', (request) => first(request).then(ok)],
    ['returns its reply', async (request, reply) => (await first(request)) && reply.send('ok')],
    ['sends and returns nothing', async (request, reply) => void ((await first(request)) && reply.send('ok'))],
  ])('takes no disk, for a handler that %s', async (_name, handler) => {
    const plugin = { checksum: true, limit: '4mb', spool: { disk: 0, memory: 0 } }
    const { send, logs } = await serve((app) => app.post('/', STREAMED, handler), { plugin })
    expect([(await send({ headers: digestOf(body), body })).text, logs]).toEqual(['ok', []])
    expect(await send({ headers: digestOf(''), body })).toMatchObject(WRONG)
  })

  test('stays readable for a handler that goes on', async () => {
    const [hashed, answered] = [signal(), signal()]
    const handler = async ({ content }, reply) => {
      const reader = content.reader()
      await reader.peek(1)
      reply.send('ok')
      await answered
      hashed.resolve(await hashAll(reader))
    }
    const { send } = await serve((app) => app.post('/', STREAMED, handler), {
      plugin: { checksum: true, limit: '4mb' },
    })
    answered.resolve((await send({ headers: digestOf(body), body })).text)
    expect([await answered, await hashed]).toEqual(['ok', sha256(body)])
  })

  test('gets its 408 if it stalls, and is not waited for if nothing was read or the answer is an error', async () => {
    const { connect } = await serve(
      (app) => {
        app.post('/read', STREAMED, (request) => first(request).then(ok)).post('/unread', STREAMED, ok)
        app.post('/refused', STREAMED, (request, reply) => first(request).then(() => reply.code(403).send()))
      },
      { plugin: { checksum: true, timeout: 100 } },
    )
    for (const [path, status] of Object.entries({ '/read': 408, '/unread': 200, '/refused': 403 })) {
      const wire = await connect()
      wire.write(head(`POST ${path}`, { ...CHUNKED, ...digestOf('ab') }) + chunk('a'))
      await wire.until('\r\n\r\n')
      expect(wire.statuses).toEqual([status])
    }
  })
})

describe('the headers', () => {
  // The body and its digests are those of RFC 9530, appendix B and section 2.
  const HELLO = '{"hello": "world"}\n'
  const SHA_256 = 'sha-256=:RK/0qy18MlBSVnWgjwz6lZEWjP/lF5HF9bvEF8FabDg=:'
  const SHA_512 = 'sha-512=:YMAam51Jz/jOATT6/zvHrLVgOYTGFy1d6GJiOHTohq4yP+pgk4vf2aCsyRZOtw8MjkM7iw7yZ/WkppmM44T3qg==:'
  const OTHER = `sha-256=:${base64('sha256', 'other')}:`
  const start = () => serve((app) => app.all('/', ok), { plugin: { checksum: true } })

  test.each([
    {},
    { 'content-digest': SHA_256 },
    { 'content-digest': SHA_512 },
    { 'content-digest': `${SHA_256},\t${SHA_512}` },
    { 'content-digest': [`md5=:${base64('md5', 'other')}:`, SHA_256] },
    { 'content-digest': `${OTHER}, ${SHA_256}` },
    { 'content-digest': `${SHA_256.replace(/=:$/, ':')};a=1;b` },
    // The dictionaries of RFC 9651, sections 3.2 and 3.3, as members that we do not know.
    { 'content-digest': `en="Applepie", da=:w4ZibGV0w6ZydGU=:, a=?0, b, c; foo=bar, ${SHA_256}` },
    { 'content-digest': `rating=1.5, feelings=(joy sadness), d=(5 6);valid, e=@1659578233, f=%"%c3%bc", ${SHA_256}` },
    { 'content-digest': `${SHA_256}, note="x, ${OTHER}"` },
    { 'content-digest': SHA_256, 'content-md5': base64('md5', 'other') },
    { 'content-md5': base64('md5', HELLO) },
  ])('%j pass', async (headers) => {
    expect((await (await start()).send({ headers: { ...JSON_TYPE, ...headers }, body: HELLO })).status).toBe(200)
  })

  test.each([
    { 'content-digest': `${SHA_512}, ${OTHER}` },
    { 'content-md5': base64('md5', 'other') },
    { 'content-md5': '' },
  ])('%j fail', async (headers) => {
    expect(await (await start()).send({ headers: { ...JSON_TYPE, ...headers }, body: HELLO })).toMatchObject(WRONG)
  })

  test.each([
    '',
    `md5=:${base64('md5', HELLO)}:`,
    SHA_256.replace('sha', 'SHA'),
    SHA_256.replaceAll(':', ''),
    SHA_256.replaceAll(':', '"'),
    `sha-256=:${sha256(HELLO)}:`,
    'sha-256=:AAAA:',
    'sha-256',
    `${SHA_256},`,
    `${SHA_256} ${SHA_512}`,
    `${SHA_256}, a=(${'a '.repeat(40)}`,
  ])('a Content-Digest of %j is refused before the body is asked for', async (value) => {
    const wire = await (await start()).connect()
    wire.write(head('POST /', { ...JSON_TYPE, 'content-length': 19, expect: '100-continue', 'content-digest': value }))
    await wire.until('BODY_INVALID_CHECKSUM')
    expect(wire.statuses).toEqual([400])
    expect(wire.text).toContain('want-content-digest: sha-512=10, sha-256=10')
  })

  test('a request with no body is checked as zero bytes, but for GET and HEAD', async () => {
    const { send } = await start()
    const statusOf = async (method, bytes) => (await send({ method, headers: digestOf(bytes) })).status
    expect([await statusOf('POST', ''), await statusOf('POST', 'a'), await statusOf('DELETE', 'a')]).toEqual([
      200, 400, 400,
    ])
    expect([await statusOf('GET', 'a'), await statusOf('HEAD', 'a')]).toEqual([200, 200])
  })

  test('are not looked at by default', async () => {
    const { send } = await serve((app) => app.post('/', ok))
    expect((await send({ headers: { ...JSON_TYPE, 'content-digest': OTHER }, body: HELLO })).status).toBe(200)
  })
})

describe('a function', () => {
  const text = { headers: { 'content-type': 'text/plain' }, body: 'abc' }
  const fromQuery = ({ query }) => ({ algorithm: 'sha256', digest: query.sum })

  test.each([
    [`sum=${sha256('abc')}`, 200],
    [`sum=${sha256('abc').toUpperCase()}`, 200],
    [`sum=${encodeURIComponent(base64('sha256', 'abc'))}`, 200],
    [`sum=${Buffer.from(sha256('abc'), 'hex').toString('base64url')}`, 200],
    [`sum=${sha256('other')}`, 400],
    [`sum=${sha256('abc')}0`, 400],
    [`sum=${sha256('abc')}&sum=${sha256('abc')}`, 400],
    ['sum=', 400],
    ['', 400],
  ])('runs once, and gives ?%s the status %i with its CORS headers', async (query, status) => {
    const checksum = vi.fn(fromQuery)
    const { send } = await serve((app) => app.register(cors).post('/', route({ checksum }), ok))
    const answer = await send({ ...text, path: `/?${query}` })
    expect([answer.status, answer.headers['access-control-allow-origin'], checksum.mock.calls.length]).toEqual([
      status,
      '*',
      1,
    ])
  })

  test.each([
    [() => undefined, 200],
    [() => null, 500],
    [() => ({ algorithm: 'none', digest: 'ab' }), 500],
    [() => Promise.reject(new Error('No')), 500],
    [() => JSON.parse(''), 500],
  ])('such as %s gives %i, with a body or without', async (checksum, status) => {
    const { send } = await serve((app) => app.post('/', route({ checksum }), ok))
    expect([(await send(text)).status, (await send()).status]).toEqual([status, status])
  })

  test("yields to an onRequest hook's refusal", async () => {
    const onRequest = async (_request, reply) => reply.code(401).send()
    const { send } = await serve((app) => app.post('/', { ...route({ checksum: fromQuery }), onRequest }, ok))
    expect([(await send(text)).status, (await send()).status]).toEqual([401, 401])
  })

  test.each([async () => undefined, 'sha256'])('%s stops start-up', async (checksum) => {
    await expect(Fastify().register(bodyReader, { checksum }).ready()).rejects.toThrow('checksum must be')
  })
})

test('digest hashes the decompressed bytes, and a reader saves its rest after a peek', async () => {
  const path = join(await temporaryDirectory(), 'file')
  const handler = async ({ content }) => {
    const reader = content.reader()
    await reader.skip(1)
    await reader.peek(2)
    const saved = await reader.saveTo(path, { flush: true, digest: 'sha256' })
    await reader.rewind()
    return [
      saved,
      await content.digest('sha256'),
      await content.raw.digest('sha256'),
      await outcome(content.digest('no')),
    ]
  }
  const { send } = await serve((app) => app.post('/', route({ parse: false, cache: true }), handler))
  const body = gzipSync('abcd')
  expect((await send({ headers: { 'content-encoding': 'gzip' }, body })).json).toEqual([
    { size: 3, digest: sha256('bcd') },
    sha256('abcd'),
    sha256(body),
    expect.stringContaining('the name of a hash'),
  ])
  expect(await readFile(path, 'utf8')).toBe('bcd')
})
