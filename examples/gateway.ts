// A gateway that tries a request up to three times, from the cached bytes, where that is safe.
//   UPSTREAM=http://127.0.0.1:3000 node --import tsx examples/gateway.ts
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { type ForwardOptions, forward, relay } from 'fastify-body-reader/undici'
import { Agent, setGlobalDispatcher } from 'undici'

// Otherwise the undici inside Node may make the calls, and an older one takes some cut responses for whole.
setGlobalDispatcher(new Agent())

const { HOST = '127.0.0.1', PORT = '3001', UPSTREAM = 'http://127.0.0.1:3000' } = process.env
const { origin } = new URL(UPSTREAM)

const app = Fastify({ logger: true })
await app.register(bodyReader, { limit: '100mb', parse: false, cache: true })

const IDEMPOTENT = ['GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE']

/** After these, no connection was made, so the upstream has seen nothing. */
const NEVER_SENT = ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN', 'UND_ERR_CONNECT_TIMEOUT']
const ONLY_IF_NEVER_SENT: ForwardOptions = { shouldRetry: ({ error }) => NEVER_SENT.includes(error?.code ?? '') }

app.all('/*', async (request, reply) => {
  // Only the path and query are set, so that no request can choose another host.
  const { pathname, search } = new URL(request.url.replace(/^\/+/, '/'), origin)
  const target = Object.assign(new URL(origin), { pathname, search })
  // An upstream may have acted on a POST even though it failed, and a second one would act again.
  const mayRepeat = IDEMPOTENT.includes(request.method) || Boolean(request.headers['idempotency-key'])
  return relay(reply, await forward(request, target, { attempts: 3, ...(!mayRepeat && ONLY_IF_NEVER_SENT) }))
})

await app.listen({ host: HOST, port: Number(PORT) })
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => app.close())
