// Runs the Sentry recipe, which is compiled to sentry-recipe.js, and prints the body on the event. Nothing is sent.
import * as Sentry from '@sentry/node'

Sentry.init({
  dsn: 'http://key@127.0.0.1/1',
  transport: () => ({ send: async () => ({}), flush: async () => true }),
  beforeSend(event) {
    console.log(event.request?.data)
    return null
  },
})

const { default: Fastify } = await import('fastify')
const { default: bodyReader } = await import('fastify-body-reader')
globalThis.app = Fastify()
await app.register(bodyReader)
if (process.argv[2] === 'recipe') await import('./sentry-recipe.js')
app.post('/', async () => Sentry.captureException(new Error('Failed')))

const url = await app.listen({ host: '127.0.0.1', port: 0 })
await fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"id":7}' })
await Sentry.flush()
await app.close()
