// A gateway that tries each request up to three times, from the cached bytes.
//   UPSTREAM=http://127.0.0.1:3000 node --import tsx examples/gateway.ts
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { forward } from 'fastify-body-reader/undici'

const { HOST = '127.0.0.1', PORT = '3001', UPSTREAM = 'http://127.0.0.1:3000' } = process.env
const { origin } = new URL(UPSTREAM)

const app = Fastify({ logger: true })
await app.register(bodyReader, { limit: '100mb', parse: false, cache: true })

app.all('/*', async (request, reply) => {
  // Only the path and query are set, so that no request can choose another host.
  const { pathname, search } = new URL(request.url.replace(/^\/+/, '/'), origin)
  const target = Object.assign(new URL(origin), { pathname, search })
  const { statusCode, headers, body } = await forward(request, target, { attempts: 3 })
  for (const name of ['content-type', 'content-length', 'content-encoding']) {
    if (headers[name] !== undefined) reply.header(name, headers[name])
  }
  return reply.code(statusCode).sendParts(body)
})

await app.listen({ host: HOST, port: Number(PORT) })
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => app.close())
