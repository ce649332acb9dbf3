// A server that can be made to run out of file descriptors, and that reports its heap.
import { closeSync, openSync } from 'node:fs'
import { devNull } from 'node:os'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'

const app = Fastify()
await app.register(bodyReader, { spool: { memory: 0 } })
const taken = []

app.get('/starve/:spared', async ({ params }) => {
  try {
    for (;;) taken.push(openSync(devNull))
  } catch {
    for (const descriptor of taken.splice(0, Number(params.spared))) closeSync(descriptor)
  }
  return taken.length
})
app.get('/feed', async () => taken.splice(0).map((descriptor) => closeSync(descriptor)).length)
app.get('/heap', async () => {
  gc()
  return process.memoryUsage().heapUsed
})
app.post('/plain', async ({ body }) => body)
app.post('/schema', { config: { body: { parse: false } } }, ({ content }) =>
  content.json({ type: 'object', properties: { to: { type: 'string', format: 'email' } } }),
)

console.log(await app.listen({ host: '127.0.0.1', port: 0 }))
