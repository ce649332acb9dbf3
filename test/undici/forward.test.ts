import { buffer } from 'node:stream/consumers'
import { gunzipSync, gzipSync } from 'node:zlib'
import { forward } from 'fastify-body-reader/undici'
import { describe, expect, test, vi } from 'vitest'
import { hashAll, MB, noise, outcome, sha256, signal } from '../support/bytes.js'
import { head } from '../support/clients.js'
import { CACHED, eventually, SOCKETS, STREAMED, serve, serveUpstream } from '../support/serve.js'

/** A gateway in front of an upstream that answers each attempt with the next status, or drops it for 0. */
async function gateway(statuses: number[], options, { route = CACHED, protocol = 'http1' } = {}) {
  const seen = []
  const url = await serveUpstream(async (request, response) => {
    const status = statuses[seen.length]
    const attempt = { method: request.method, headers: request.headers, at: performance.now() }
    seen.push(attempt)
    if (status === 0) return request.once('data', () => request.socket.destroy())
    attempt.hash = await outcome(hashAll(request))
    response.writeHead(status).end(`attempt ${seen.length}`)
  })
  const handler = async (request, reply) => {
    const { statusCode, body } = await forward(request, url, options)
    return reply.code(statusCode).sendParts(body)
  }
  return { ...(await serve((app) => app.all('/', route, handler), { protocol, plugin: { limit: '3mb' } })), seen }
}

describe.each(SOCKETS)('over %s', (protocol) => {
  test('each attempt sends the bytes as they came, from the start, with their length', async () => {
    const body = gzipSync(noise(2 * MB))
    const { send, seen } = await gateway([0, 502, 200], { attempts: 4 }, { protocol })
    expect((await send({ method: 'PUT', body, chunked: true, headers: { 'content-encoding': 'gzip' } })).text).toBe(
      'attempt 3',
    )
    const attempt = {
      method: 'PUT',
      hash: sha256(body),
      headers: { 'content-length': String(body.length), 'content-encoding': 'gzip' },
    }
    expect(seen.slice(1)).toMatchObject([attempt, attempt])
  })

  test.each(['during an attempt', 'between attempts'])('it stops when the client leaves %s', async (when) => {
    const result = signal()
    const upstream = vi.fn((_request, response) => when === 'between attempts' && response.writeHead(503).end())
    const url = await serveUpstream(upstream)
    const { session, connect } = await serve(
      (app) =>
        app.post('/', async (request) =>
          result.resolve(await forward(request, url, { attempts: 99 }).catch(({ name }) => name)),
        ),
      { protocol },
    )
    const client = session?.request({ ':method': 'POST' }).end() ?? (await connect()).socket
    if (!session) client.write(head('POST /'))
    await eventually(() => expect(upstream).toHaveBeenCalled())
    client.destroy()
    expect(await result).toBe('AbortError')
  })
})

test.each([
  [[503, 200], {}, 'attempt 1'],
  [[500, 200], { attempts: 2 }, 'attempt 1'],
  [[503, 504, 200], { attempts: 2 }, 'attempt 2'],
])('after %j with %j, the answer is from %s', async (statuses, options, expected) => {
  expect((await (await gateway(statuses, options)).send({ method: 'GET' })).text).toBe(expected)
})

test('the pause between attempts doubles from 100 ms, less a quarter at most', async () => {
  const { send, seen } = await gateway([503, 503, 503, 200], { attempts: 4 })
  await send({ method: 'GET' })
  for (const [index, least] of [70, 145, 295].entries()) {
    expect(seen[index + 1].at - seen[index].at).toBeGreaterThan(least)
  }
})

test('only end-to-end headers go on, under the overrides', async () => {
  const { send, seen } = await gateway([200], { headers: { Cookie: undefined, 'X-Added': 'yes' } })
  const hops = {
    connection: 'keep-alive, X-Hop',
    'x-hop': '1',
    'keep-alive': 'timeout=1',
    te: 'trailers',
    'proxy-authorization': 'a',
  }
  await send({
    body: 'abc',
    headers: { ...hops, expect: '100-continue', host: 'outer', cookie: 'a', authorization: 'b' },
  })
  expect(seen[0].headers).toEqual({
    host: expect.stringContaining('127.0.0.1'),
    connection: 'keep-alive',
    'content-length': '3',
    authorization: 'b',
    'x-added': 'yes',
  })
})

describe('Content-Encoding describes the bytes that go on', () => {
  const zipped = { headers: { 'content-encoding': 'gzip' }, body: gzipSync('hello') }

  test('after a hook has removed it', async () => {
    const { send, seen } = await gateway([200], {}, { route: { ...CACHED, preHandler: forgetEncoding } })
    await send(zipped)
    expect([seen[0].hash, seen[0].headers['content-encoding']]).toEqual([sha256(zipped.body), 'gzip'])
  })

  test('after a host has decompressed them', async () => {
    const { app, seen } = await gateway([200], {})
    const host = await serveUpstream(async (request, response) => {
      request.rawBody = gunzipSync(await buffer(request))
      app.routing(request, response)
    })
    await (await fetch(host, { method: 'POST', ...zipped })).text()
    expect([seen[0].hash, seen[0].headers['content-encoding']]).toEqual([sha256('hello'), undefined])
  })

  async function forgetEncoding(request) {
    delete request.headers['content-encoding']
  }
})

test('an uncached body streams through once, and several attempts are refused before the first', async () => {
  const [once, twice] = [
    await gateway([200], {}, { route: STREAMED }),
    await gateway([200], { attempts: 2 }, { route: STREAMED }),
  ]
  await once.send({ body: noise(MB), chunked: true })
  expect(once.seen[0].hash).toBe(sha256(noise(MB)))
  expect([(await twice.send({ body: 'abc' })).json.code, twice.seen]).toEqual(['BODY_CONSUMED', []])
})

test('a body over the limit never looks complete upstream', async () => {
  const { send, seen } = await gateway([200], {}, { route: STREAMED })
  expect((await send({ body: noise(4 * MB), chunked: true })).json.code).toBe('BODY_TOO_LARGE')
  await eventually(() => expect(seen[0].hash).toBe('ECONNRESET'))
})

async function forwarding(upstream, options, route = CACHED) {
  const url = await serveUpstream(upstream)
  const handler = async (request, reply) => {
    const { statusCode, body } = await forward(request, url, options)
    return reply.code(statusCode).send(await body.text())
  }
  return serve((app) => app.post('/', route, handler), { plugin: { limit: '64mb' } })
}

test.each([
  ['1', 200, 950],
  [() => new Date(Date.now() + 2000).toUTCString(), 200, 950],
  ['11', 503, 0],
  ['soon', 200, 0],
])('a Retry-After of %s gives %i', async (value, status, least) => {
  const times = []
  const upstream = (_request, response) =>
    response
      .writeHead(times.push(performance.now()) === 1 ? 503 : 200, { 'retry-after': value.call?.() ?? value })
      .end()
  expect((await (await forwarding(upstream, { attempts: 2 })).send({ body: 'a' })).status).toBe(status)
  expect(times.at(-1) - times[0]).toBeGreaterThanOrEqual(least)
})

test('shouldRetry replaces the rule, and is asked only while attempts are left', async () => {
  const shouldRetry = vi.fn(async ({ statusCode }) => statusCode !== 503)
  const { send } = await gateway([429, 0, 503, 200], { attempts: 4, shouldRetry })
  expect((await send({ body: 'abc' })).text).toBe('attempt 3')
  expect(shouldRetry.mock.calls.map(([{ statusCode, error, attempt }]) => [statusCode, error?.code, attempt])).toEqual([
    [429, undefined, 1],
    [undefined, 'UND_ERR_SOCKET', 2],
    [503, undefined, 3],
  ])
  expect((await (await gateway([429], { shouldRetry })).send({ body: 'abc' })).status).toBe(429)
  expect(shouldRetry).toHaveBeenCalledTimes(3)
})

test('an upstream that refuses early and closes gives its refusal, or 502', async () => {
  const upstream = (request, response) => response.writeHead(413).end(() => request.socket.destroy())
  const { send } = await forwarding(upstream, {}, STREAMED)
  for (let round = 0; round < 5; round++) expect([413, 502]).toContain((await send({ body: noise(8 * MB) })).status)
})

test('an upstream that hangs up gives 502', async () => {
  const { json } = await (await gateway([0], {})).send({ body: 'abc' })
  expect(json).toMatchObject({ statusCode: 502, code: 'UND_ERR_SOCKET' })
})

test('a signal stops it while the body arrives', async () => {
  const upstream = vi.fn()
  const wire = await (await forwarding(upstream, { attempts: 2, signal: AbortSignal.timeout(200) })).connect()
  wire.write(`${head('POST /', { 'content-length': 9 })}abc`)
  await wire.until('aborted due to timeout')
  expect(upstream).not.toHaveBeenCalled()
})
