// A server for the tests that need it in its own process: a reset erases a response only when the two sides race.
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { hashAll } from './bytes.js'

const app = Fastify({ ...(process.env.HTTP2 && { http2: true }) })
app.addHook('onRequest', async (request, reply) => {
  if (request.url === '/private') return reply.code(401).send({ code: 'NO_ENTRY' })
})
await app.register(bodyReader, { limit: '1mb', spool: { dir: process.env.SPOOL_DIR } })

app.post('/limited', async () => 'taken')
app.post('/private', { config: { body: { limit: '1gb' } } }, async () => 'taken')
app.post('/typed', { config: { body: { limit: '1gb' } } }, async () => 'taken')
app.post('/cached', { config: { body: { limit: '1gb', parse: false, cache: true } } }, (request) =>
  hashAll(request.content),
)
app.post('/echo', { config: { body: { limit: '1gb', parse: false } } }, (request, reply) =>
  reply.sendParts(request.content),
)
await app.register(
  async (roomy) => {
    await roomy.register(bodyReader, { limit: '1gb' })
    roomy.setNotFoundHandler((_request, reply) => reply.code(404).send({ code: 'NOT_HERE' }))
  },
  { prefix: '/roomy' },
)
app.get('/stats', async () => app.bodyReader.stats())

console.log(await app.listen({ host: '127.0.0.1', port: 0 }))
