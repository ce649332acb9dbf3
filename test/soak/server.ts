// The server under soak, on both protocols. It counts every body that it took for whole and that was not.

import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import { createServer } from 'node:http'
import { PassThrough } from 'node:stream'
import { setImmediate as turn } from 'node:timers/promises'
import multipart from '@fastify/multipart'
import from from '@fastify/reply-from'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import portable from 'readable-stream'
import { collect, hashAll, sha256 } from '../support/bytes.js'
import { LIMIT } from './mix.js'

/** More than the buffers of a connection hold. */
const LARGE = Buffer.alloc(16 * 1024 * 1024)

let corrupt = 0

function accept(request, ...hashes: string[]) {
  if (hashes.some((hash) => hash !== request.headers['x-sha256'])) corrupt++
  return hashes[0]
}

const upstream = createServer((request, response) =>
  hashAll(request).then(
    (hash) => response.setHeader('connection', 'close').end(accept(request, hash)),
    () => response.destroy(),
  ),
)
await once(upstream.listen(0, '127.0.0.1'), 'listening')

async function start(options) {
  const app = Fastify(options)
  const spool = { threshold: '16kb', memory: '64kb', disk: '768kb', dir: process.argv[2] }
  await app.register(bodyReader, {
    limit: LIMIT,
    checksum: true,
    timeout: 2000,
    minRate: 0,
    spool,
    admission: { memory: '300kb' },
  })
  await app.register(from, { base: `http://127.0.0.1:${upstream.address().port}`, http: {} })
  await app.register(multipart)
  // Some requests have their bytes in before anyone asks for them.
  app.addHook('onRequest', (request, _reply, done) => {
    if (request.headers['x-limit']) request.limitBody(Number(request.headers['x-limit']))
    if (request.headers['x-slow']) setImmediate(done)
    else done()
  })

  const streamed = { config: { body: { parse: false } } }
  app.post('/parsed', async (request) => accept(request, sha256(request.body), sha256(await request.content.bytes())))
  app.post('/streamed', streamed, async (request) => accept(request, await hashAll(request.content)))
  app.post('/raw', streamed, async (request) => accept(request, await hashAll(request.raw)))
  app.post('/twice', { config: { body: { parse: false, cache: true } } }, async (request) =>
    accept(request, ...(await Promise.all([hashAll(request.content), hashAll(request.content.stream())]))),
  )
  app.post('/multipart', async (request) => accept(request, await hashAll((await request.file()).file)))
  app.post('/framed', streamed, (request, reply) => reply.sendPrefixed((size) => `${size}\n`, request.content))
  app.post('/items', streamed, async (request) =>
    accept(request, sha256((await collect(request.content.reader().items())).join(''))),
  )
  app.post('/by-type', { schema: { body: { content: { 'application/json': { schema: {} } } } } }, async () => corrupt++)
  app.post('/proxied', streamed, (_request, reply) => reply.from('/'))
  app.post('/retained', { config: { body: { parse: false, cache: true } } }, async (request) => {
    const { content, headers } = request
    turn()
      .then(() => content.bytes())
      .then(
        (bytes) => accept(request, sha256(bytes)),
        () => {},
      )
      .finally(content.retain())
    return headers['x-sha256']
  })

  app.post('/large', async () => LARGE)

  // Sources that give their bytes, or fail, before their turn.
  const later = () => turn('')
  app.post('/relayed', (request, reply) => {
    const source = new PassThrough().on('data', () => {})
    reply.sendParts(later, source)
    source.end(new TextEncoder().encode(accept(request, sha256(request.body))))
  })
  app.post('/throws', (_request, reply) => reply.sendParts(() => Promise.reject('timed out')))
  app.post('/fails-early', (_request, reply) =>
    reply.sendParts(later, new portable.PassThrough().destroy(new Error('No'))),
  )
  app.post('/closes', (_request, reply) => reply.sendPrefixed('a', new PassThrough().destroy()))
  await app.listen({ host: '127.0.0.1', port: 0 })
  return app
}

const apps = [await start({}), await start({ http2: true })]
process.send(apps.map(({ server }) => server.address().port))
process.on('disconnect', () => process.exit())
process.on('message', () => {
  gc()
  const stats = apps.map((app) => app.bodyReader.stats())
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  process.send({
    corrupt,
    gauges: stats.map(({ rejected, ...gauges }) => gauges),
    descriptors: readdirSync('/dev/fd').length,
    heapBytes: heapUsed + arrayBuffers,
  })
})
