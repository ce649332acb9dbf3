// The server under soak, on both protocols. It counts every body that it took for whole and that was not.
import { readdirSync } from 'node:fs'
import multipart from '@fastify/multipart'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { hashAll, sha256 } from '../support/bytes.js'
import { LIMIT } from './mix.js'

let corrupt = 0

function accept(request, ...hashes: string[]) {
  if (hashes.some((hash) => hash !== request.headers['x-sha256'])) corrupt++
  return hashes[0]
}

async function start(options) {
  const app = Fastify(options)
  const spool = { threshold: '16kb', memory: '64kb', disk: '768kb', dir: process.argv[2] }
  await app.register(bodyReader, { limit: LIMIT, timeout: 2000, minRate: 0, spool })
  await app.register(multipart)
  // Some requests have their bytes in before anyone asks for them.
  app.addHook('onRequest', (request, _reply, done) => {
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
