import { once } from 'node:events'
import http2 from 'node:http2'
import { buffer } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import { download, forward } from 'fastify-body-reader/undici'
import { H2CClient } from 'undici'
import { expect, onTestFinished, test } from 'vitest'
import { outcome, signal } from '../support/bytes.js'
import { CACHED, SOCKETS, STREAMED, serve, serveUpstream } from '../support/serve.js'

const echo = (request, response) =>
  buffer(request).then((bytes) => response.end(`${request.headers['content-encoding']} ${bytes}`))

test.each(SOCKETS)('a retained body is forwarded after its 202, over %s that has closed', async (protocol) => {
  const [upstream, result] = [await serveUpstream(echo), signal()]
  const handler = async (request, reply) => {
    const done = request.content.retain()
    once(request.raw.stream ?? request.raw.socket, 'close').then(() =>
      result.resolve(
        outcome(
          forward(request, upstream)
            .then(({ body }) => body.text())
            .finally(done),
        ),
      ),
    )
    return reply.code(202).send()
  }
  const { send } = await serve((app) => app.post('/', CACHED, handler), { protocol })
  await send({ body: 'later', headers: protocol === 'http1' ? { connection: 'close' } : {} })
  expect(await result).toBe('undefined later')
})

test.each([204, 200])('a %i whose body is left unread leaves no listener on the connection', async (status) => {
  const upstream = await serveUpstream((_request, response) => response.writeHead(status).end('a'))
  const handler = async (request) => forward(request, upstream).then(() => request.raw.socket.listenerCount('close'))
  const { send } = await serve((app) => app.post('/', CACHED, handler))
  const counts = new Set()
  for (let round = 0; round < 4; round++) counts.add((await send({ body: 'a' })).text)
  expect(counts.size).toBe(1)
})

test('an uncached body that @fastify/compress unpacks is forwarded, under a label that fits', async () => {
  const upstream = await serveUpstream(echo)
  const { send } = await serve(async (app) => {
    await app.register(compress)
    app.post('/', STREAMED, async (request) => (await forward(request, upstream)).body.text())
  })
  expect((await send({ body: gzipSync('plain'), headers: { 'content-encoding': 'gzip' } })).text).toBe(
    'undefined plain',
  )
})

test('a failed TLS handshake is a 502', async () => {
  const upstream = (await serveUpstream(echo)).replace('http:', 'https:')
  await expect(download(upstream)).rejects.toMatchObject({ statusCode: 502 })
})

async function serveHttp2(onStream) {
  const server = http2.createServer().on('stream', (stream) => onStream(stream.on('error', () => {})))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const url = `http://127.0.0.1:${server.address().port}`
  const dispatcher = new H2CClient(url)
  onTestFinished(() => dispatcher.destroy().then(() => void server.close()))
  return { url, dispatcher }
}

test('a response whose HTTP/2 stream is reset is cut short', async () => {
  const { url, dispatcher } = await serveHttp2((stream) => {
    stream.respond()
    stream.write('half', () => setTimeout(() => stream.destroy(new Error('Reset')), 20))
  })
  await expect(download(url, { dispatcher })).rejects.toMatchObject({ code: 'BODY_TRUNCATED', statusCode: 502 })
})

test('a stream that the upstream refuses is tried again', async () => {
  let attempts = 0
  const { url, dispatcher } = await serveHttp2((stream) =>
    ++attempts === 1
      ? stream.close(http2.constants.NGHTTP2_REFUSED_STREAM)
      : stream.resume().end('taken', stream.respond()),
  )
  const handler = async (request) => (await forward(request, url, { dispatcher, attempts: 2 })).body.text()
  const { send } = await serve((app) => app.post('/', CACHED, handler))
  expect((await send({ body: 'a' })).text).toBe('taken')
})
