import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { get } from 'node:http'
import net from 'node:net'
import { PassThrough } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { gunzipSync, gzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import cors from '@fastify/cors'
import { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js'
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js'
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js'
import { Content, Reader } from 'fastify-body-reader'
import { download, forward, relay } from 'fastify-body-reader/undici'
import { Agent, RetryAgent } from 'undici'
import { describe, expect, onTestFinished, test } from 'vitest'
import { z } from 'zod'
import { collect, KB, MB, noise, outcome, sha256, signal } from '../support/bytes.js'
import { head } from '../support/clients.js'
import { freePort } from '../support/process.js'
import { eventually, SOCKETS, serve, serveUpstream } from '../support/serve.js'

const GET = { method: 'GET' }

function ownAgent(options = {}) {
  const agent = new Agent(options)
  onTestFinished(() => agent.destroy())
  return agent
}

/** A gateway. `answer` gets the reply and the upstream's response. */
function gateway(url, { options = () => ({}), answer = relay, setup = () => {}, route = {}, ...setting } = {}) {
  const dispatcher = ownAgent()
  const handler = async (request, reply) => answer(reply, await forward(request, url, { dispatcher, ...options() }))
  return serve(
    async (app) => {
      await setup(app)
      app.all('/', route, handler)
    },
    { plugin: { parse: false, cache: true }, ...setting },
  )
}

const answering = (status, headers, body = '') =>
  serveUpstream((_request, response) => response.writeHead(status, headers).end(body))

/** An upstream that writes these bytes for any request, and then closes, or with `stalls` does nothing more. */
async function writing(text, stalls = false) {
  const sockets = new Set()
  const server = net.createServer((socket) => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)))
    socket.once('data', () => socket.write(text, 'latin1', () => stalls || setTimeout(() => socket.end(), 20)))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  return { url: `http://127.0.0.1:${server.address().port}`, sockets }
}

const withNeighbours = async (app) => {
  await app.register(cors, { origin: 'https://app.example' })
  await app.register(compress, { threshold: 0 })
}

test.each([false, true])(
  'the MCP SDK starts a session and calls a tool (beside cors and compress: %s)',
  async (isBeside) => {
    const mcp = new McpServer({ name: 'upstream', version: '1' })
    mcp.registerTool('shout', { inputSchema: { text: z.string() } }, ({ text }) => ({
      content: [{ type: 'text', text: text.toUpperCase() }],
    }))
    const served = new StreamableHTTPServerTransport({ sessionIdGenerator: randomUUID })
    await mcp.connect(served)
    const upstream = await serveUpstream((request, response) => served.handleRequest(request, response))
    const { url } = await gateway(upstream, isBeside ? { setup: withNeighbours } : {})

    const [client, transport] = [
      new Client({ name: 'client', version: '1' }),
      new StreamableHTTPClientTransport(new URL(url)),
    ]
    await client.connect(transport)
    expect(transport.sessionId).toBe(served.sessionId)
    expect((await client.callTool({ name: 'shout', arguments: { text: 'hi' } })).content).toEqual([
      { type: 'text', text: 'HI' },
    ])
    await transport.terminateSession()
    await client.close()
  },
)

test.each(SOCKETS)(
  "over %s, an event stream's head and first event are not held back by neighbours",
  async (protocol) => {
    const opened = signal()
    const upstream = await serveUpstream((_request, response) => {
      response.writeHead(200, { 'content-type': 'text/event-stream', 'x-session': 'a' }).flushHeaders()
      opened.resolve(response)
    })
    const { url, session } = await gateway(upstream, { protocol, setup: withNeighbours })
    const asked = { 'accept-encoding': 'gzip' }
    const stream = session?.request({ ':path': '/', ...asked })
    const response = stream ? undefined : (await once(get(url, { headers: asked }), 'response'))[0]
    const headers = stream ? (await once(stream, 'response'))[0] : response.headers
    expect(headers).toMatchObject({ 'x-session': 'a', 'access-control-allow-origin': 'https://app.example' })

    const events = await opened
    const reader = Reader.from(stream ?? response)
    events.write('data: 1\n\n')
    expect(String(await reader.readUntil('\n\n'))).toBe('data: 1')
    await reader.close()
    await once(events, 'close')
  },
)

describe.each(['http1', 'http2', 'inject'])('over %s', (protocol) => {
  test('each header comes from the side that it belongs to', async () => {
    const theirs = [
      ['content-type', 'text/plain'],
      ['content-type', 'text/html; charset=utf-8'],
      ['content-length', '3'],
      ['etag', '"theirs"'],
      ['location', '/one'],
      ['location', '/two'],
      ['link', '<a>'],
      ['link', '<b>'],
      ['set-cookie', 'a=1'],
      ['set-cookie', 'b=2'],
      ['vary', 'accept, origin'],
      ['cache-control', 'public'],
      ['access-control-allow-origin', '*'],
      ['connection', 'x-hop'],
      ['x-hop', '1'],
      ['proxy-authenticate', 'Basic'],
    ]
    const ours = {
      etag: '"ours"',
      'content-md5': 'ours',
      'set-cookie': 'c=3',
      vary: 'Origin',
      'cache-control': 'no-store',
    }
    const answer = (reply, response) => relay(reply.type('x/ours').headers(ours), response)
    const { send } = await gateway(await answering(201, theirs.flat(), 'abc'), { protocol, answer })
    const { status, text, headers } = await send({ body: 'a' })
    expect([status, text, Number(headers['content-length'])]).toEqual([201, 'abc', 3])
    expect(headers).toMatchObject({
      'content-type': 'text/html; charset=utf-8',
      etag: '"theirs"',
      location: '/one',
      link: '<a>, <b>',
      'set-cookie': ['c=3', 'a=1', 'b=2'],
      vary: 'Origin, accept',
      'cache-control': 'no-store',
    })
    for (const name of ['access-control-allow-origin', 'x-hop', 'proxy-authenticate', 'content-md5']) {
      expect(headers).not.toHaveProperty(name)
    }
  })

  test("HEAD keeps its length, no type is made up, and an app with no CORS passes on the upstream's", async () => {
    const theirs = { 'content-length': 3, 'access-control-allow-origin': '*' }
    const { send } = await gateway(await answering(200, theirs, 'abc'), { protocol })
    const { headers, text } = await send({ method: 'HEAD' })
    expect([text, Number(headers['content-length']), headers['content-type']]).toEqual(['', 3, undefined])
    expect(headers['access-control-allow-origin']).toBe('*')
  })

  test.each([204, 304])('a %i passes', async (status) => {
    const { send } = await gateway(await answering(status, { etag: '"a"' }), { protocol })
    expect(await send(GET)).toMatchObject({ status, text: '', headers: { etag: '"a"' } })
  })

  const HEAD = 'HTTP/1.1 201 Created\r\nset-cookie: theirs=1\r\nconnection: close\r\n'
  const [SIZED, CHUNKS] = [`${HEAD}content-length: 9\r\n\r\n`, `${HEAD}transfer-encoding: chunked\r\n\r\n`]
  const timeout = () => ({ signal: AbortSignal.timeout(100) })
  async function* passing(body) {
    yield* body
  }
  const WAYS = {
    relay,
    'relay, with its content touched': (reply, response) => response.content && relay(reply, response),
    'relay, through a generator': (reply, response) => relay(reply, { ...response, body: passing(response.body) }),
  }

  describe.each(Object.keys(WAYS))('through %s, an upstream that', (way) => {
    test.each([
      ['closes at once', '', undefined, 502],
      ['sends no HTTP', 'SSH-2.0\r\n', undefined, 502],
      ['closes in its head', HEAD, undefined, 502],
      ['has the status 999', 'HTTP/1.1 999 No\r\ncontent-length: 0\r\n\r\n', undefined, 502],
      [
        'sends gzip as a transfer coding',
        `${HEAD}transfer-encoding: gzip, chunked\r\n\r\n1\r\na\r\n0\r\n\r\n`,
        undefined,
        502,
      ],
      ['closes after its head', SIZED, undefined, 502],
      ['sends a bad chunk', `${CHUNKS}zz\r\n`, undefined, 502],
      ['says nothing in time', '', timeout, 504],
      ['sends only its head in time', SIZED, timeout, 504],
      ['closes in its body', `${SIZED}abc`, undefined, 'broken'],
      ['closes between chunks', `${CHUNKS.replace('connection: close\r\n', '')}1\r\na\r\n`, undefined, 'broken'],
      ['stalls in its body', `${CHUNKS}1\r\na\r\n`, timeout, 'broken'],
    ])('%s gives 502, 504 or a broken response, and nothing of it is left', async (_name, text, options, expected) => {
      const { url, sockets } = await writing(text, options !== undefined)
      const { send } = await gateway(url, { protocol, answer: WAYS[way], ...(options && { options }) })
      const answer = await send({ body: 'a' }).catch(() => ({ status: 'broken', headers: {} }))
      expect([answer.status, answer.headers['set-cookie']]).toEqual([expected, undefined])
      await eventually(() => expect([...sockets].filter(({ bytesRead }) => bytesRead > 0)).toEqual([]))
    })
  })
})

test("an onSend hook that fails leaves the app's own headers on the error, and none of the upstream's", async () => {
  const upstream = await answering(404, { 'set-cookie': 'theirs=1', 'x-theirs': '1', 'content-encoding': 'br' }, 'a')
  const onSend = async (_request, reply) => (reply.statusCode === 404 ? Promise.reject(new Error('No')) : undefined)
  const answer = (reply, response) => relay(reply.header('set-cookie', 'ours=1'), response)
  const { status, headers } = await (await gateway(upstream, { route: { onSend }, answer })).send(GET)
  expect([status, headers['set-cookie'], headers['x-theirs'], headers['content-encoding']]).toEqual([
    500,
    ['ours=1'],
    undefined,
    undefined,
  ])
})

test.each([
  [{}, 'gzip'],
  [{ 'content-digest': 'sha-256=:a:' }, undefined],
  [{ 'cache-control': 'no-transform' }, undefined],
  [{ 'content-range': 'bytes 0-2/9' }, undefined],
])('@fastify/compress gives an answer with %j the encoding %s', async (theirs, encoding) => {
  const upstream = await answering(200, { 'content-type': 'text/plain', 'content-length': 3, ...theirs }, 'abc')
  const { headers, body } = await (await gateway(upstream, { setup: withNeighbours })).send({
    ...GET,
    headers: { 'accept-encoding': 'gzip' },
  })
  expect([headers['content-encoding'], String(encoding ? gunzipSync(body) : body)]).toEqual([encoding, 'abc'])
})

describe('the error of an upstream', () => {
  test('that is down names its address only in the log', async () => {
    const port = await freePort()
    const { send, logs } = await gateway(`http://127.0.0.1:${port}`)
    const { json, text } = await send(GET)
    expect(json).toMatchObject({ statusCode: 502, code: 'ECONNREFUSED' })
    expect(text).not.toMatch(new RegExp(`127\\.0\\.0\\.1|${port}`))
    expect(JSON.stringify(logs)).toContain(`127.0.0.1:${port}`)
  })

  test.each([
    [{ headersTimeout: 1 }, '', 504],
    [{ bodyTimeout: 1 }, 'HTTP/1.1 200 OK\r\ncontent-length: 1\r\n\r\n', 502],
  ])("under undici's %j has its status, also in download", async (options, text, status) => {
    const { url } = await writing(text, true)
    const { send } = await gateway(url, { options: () => options })
    const downloading = download(url, { ...options, dispatcher: ownAgent() }).catch(({ statusCode }) => statusCode)
    expect([(await send(GET)).status, await downloading]).toEqual([status, status])
  })

  test('that a RetryAgent gives up on has none of its headers', async () => {
    const upstream = await answering(503, { 'set-cookie': 'theirs=1' }, 'busy')
    const dispatcher = new RetryAgent(ownAgent(), { maxRetries: 1, minTimeout: 1 })
    const { status, headers } = await (await gateway(upstream, { options: () => ({ dispatcher }) })).send(GET)
    expect([status, headers['set-cookie'], headers['transfer-encoding']]).toEqual([502, undefined, undefined])
  })

  test.each([
    ['content.json()', (response) => response.content.json()],
    ['body.json()', ({ body }) => body.json()],
    ['Content.from(body)', ({ body }) => Content.from(body).json()],
    ['Reader.from(body)', ({ body }) => collect(Reader.from(body).ndjson())],
  ])('that is no JSON is a 502 through %s, and quotes nothing', async (_name, read) => {
    const { send } = await gateway(await answering(200, {}, '<secret'), {
      answer: (_reply, response) => read(response),
    })
    const { status, text } = await send(GET)
    expect(status).toBe(502)
    expect(text).not.toMatch(/secret|Send/)
  })

  test('in download is a 504 for a timeout, and a 502 for gzip as a transfer coding', async () => {
    const [stalled, zipped] = [
      await writing('', true),
      await writing('HTTP/1.1 200 OK\r\ntransfer-encoding: gzip, chunked\r\n\r\n0\r\n\r\n'),
    ]
    const dispatcher = ownAgent()
    await expect(download(stalled.url, { dispatcher, signal: AbortSignal.timeout(20) })).rejects.toMatchObject({
      name: 'TimeoutError',
      statusCode: 504,
    })
    await expect(download(zipped.url, { dispatcher })).rejects.toMatchObject({
      code: 'BODY_UNSUPPORTED_ENCODING',
      statusCode: 502,
    })
  })

  test.each([1, 2])("is a 408 while the client's own body is awaited, with %i attempts", async (attempts) => {
    const options = () => ({ attempts, signal: AbortSignal.timeout(100) })
    const wire = await (await gateway(await serveUpstream(() => {}), { options })).connect()
    wire.write(`${head('POST /', { 'content-length': 9 })}abc`)
    await wire.until('\r\n\r\n')
    expect(wire.statuses).toEqual([408])
  })
})

describe('response.content', () => {
  const LATIN = gzipSync(Buffer.from('{"name":"Zoë"}', 'latin1'))
  const latin = () =>
    answering(200, { 'content-type': 'application/json; charset=latin1', 'content-encoding': 'gzip' }, LATIN)

  describe.each(['http1', 'http2', 'inject'])('over %s', (protocol) => {
    test.each([GET, { body: 'a' }])(
      'is decoded beside the raw relay, and lasts through onResponse, for %j',
      async (outgoing) => {
        const read = signal()
        let content: Content
        const answer = (reply, response) => {
          content = response.content
          return relay(reply, { ...response })
        }
        const onResponse = async () =>
          read.resolve(
            await sleep(20)
              .then(() => Promise.all([content.json(), content.text()]))
              .catch(String),
          )
        const { send, idle } = await gateway(await latin(), { protocol, answer, route: { onResponse } })
        expect((await send(outgoing)).body).toEqual(LATIN)
        expect(await read).toEqual([{ name: 'Zoë' }, '{"name":"Zoë"}'])
        await idle()
        expect(await outcome(content.text())).toBe('BODY_RELEASED')
      },
    )

    test("lasts while a GET's handler goes on, and longer if it is retained", async () => {
      const kept = signal()
      const answer = async (reply, response) => {
        const { content } = response
        await relay(reply, response)
        await sleep(20)
        kept.resolve([content, content.retain()])
      }
      const { send, app } = await gateway(await answering(200, {}, noise(2 * MB)), { protocol, answer })
      await send(GET)
      const [content, done] = await kept
      await sleep(20)
      expect([await content.digest('sha256'), app.bodyReader.stats().diskBytes]).toEqual([
        sha256(noise(2 * MB)),
        2 * MB,
      ])
      done()
    })
  })

  test('stores nothing unless it is touched, and then takes no limit', async () => {
    const answer = (reply, response) => relay(reply, { ...response })
    const plugin = { spool: { disk: 0, memory: 0 } }
    const { send } = await gateway(await answering(200, {}, noise(2 * MB)), {
      answer,
      plugin,
      options: () => ({ limit: 1 }),
    })
    expect(sha256((await send(GET)).body)).toBe(sha256(noise(2 * MB)))
  })

  test.each([
    [{ 'content-length': 300 * KB }, 502],
    [{}, 'broken'],
  ])('binds the relay to its limit, under %j', async (headers, expected) => {
    const answer = (reply, response) => response.content && relay(reply, response)
    const { send } = await gateway(await answering(200, headers, noise(300 * KB)), {
      answer,
      options: () => ({ limit: '200kb' }),
    })
    expect((await send(GET).catch(() => ({ status: 'broken' }))).status).toBe(expected)
  })

  test.each([
    ['text()', ({ body }) => body.text()],
    ['a loop', ({ body }) => collect(body)],
    ['a reader', async ({ body }) => Reader.from(body).readAll()],
    ['a pipe', async ({ body }) => buffer(body.pipe(new PassThrough()))],
  ])('and %s of the body exclude each other', async (_name, read) => {
    const answer = async (reply, response) => {
      if (reply.request.query.body) return read(response).then(() => outcome(response.content.text()))
      const { content } = response
      return `${await outcome(read(response))} ${await content.text()}`
    }
    const { send } = await gateway(await answering(200, {}, 'abc'), { answer })
    expect([(await send({ path: '/?body=1' })).text, (await send()).text]).toEqual([
      'BODY_CONSUMED',
      'BODY_CONSUMED abc',
    ])
  })

  test("is the caller's to release if the request is over", async () => {
    const [upstream, kept] = [await answering(200, {}, 'abc'), signal()]
    const { send, idle, app } = await serve((app) => app.get('/', async (request) => kept.resolve(request) ?? 'ok'))
    await send(GET)
    await idle()
    const { content } = await forward(await kept, upstream, { dispatcher: ownAgent() })
    await content.text()
    await sleep(20)
    expect([await content.text(), app.bodyReader.stats().memoryBytes]).toEqual(['abc', 3])
    await content.release()
  })
})
