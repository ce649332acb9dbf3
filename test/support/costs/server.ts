// One route for each way of reading, under one limit. It is run with a capped heap.
import { monitorEventLoopDelay } from 'node:perf_hooks'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { Type } from 'typebox'

const app = Fastify()
await app.register(bodyReader, { limit: Number(process.env.LIMIT) })

const Row = Type.Object({ id: Type.Integer(), name: Type.Optional(Type.String()), price: Type.Optional(Type.Number()) })
const Form = Type.Partial(
  Type.Object({
    tags: Type.Array(Type.String()),
    lines: Type.Array(Row),
    counts: Type.Record(Type.String(), Type.Integer()),
    f: Type.Array(Type.String({ format: 'binary' })),
  }),
)
const Unique = Type.Array(Type.Unknown(), { uniqueItems: true })

/** As in the guide, an import gives up at some count of bad rows. */
function skipping() {
  let skipped = 0
  return (error) => (++skipped > 10_000 ? Promise.reject(error) : undefined)
}

async function count(values) {
  let total = 0
  for await (const _value of values) total++
  return total
}

const WAYS = {
  json: [{}, () => 0],
  schema: [{ parse: false }, (content) => content.json(Unique).then(() => 0)],
  'form()': [{ parse: false }, async (content) => (await content.form()).size],
  form: [{ form: true }, async (content) => (await content.files('f')).length],
  multipart: [{ multipart: true }, () => 0],
  parts: [{ parse: false }, (content) => count(content.parts({ maxParts: Infinity }))],
  'cached parts': [{ parse: false, cache: true }, (content) => count(content.parts({ maxParts: Infinity }))],
  file: [
    { parse: false, cache: true },
    (content) => Promise.all(['f', 'f', 'f'].map((name) => content.file(name))).then(() => 0),
  ],
  files: [{ parse: false, cache: true }, async (content) => (await content.files('f')).length],
  lines: [{ parse: false }, (content) => count(content.reader().lines())],
  ndjson: [{ parse: false }, (content) => count(content.reader().ndjson(Row, { onInvalid: skipping(), batch: 100 }))],
  items: [
    { parse: false },
    (content) => count(content.reader().items(Row, { path: '/data', onInvalid: skipping(), onField() {} })),
  ],
  csv: [{ parse: false }, (content) => count(content.reader().csv(Row, { onInvalid: skipping(), batch: 100 }))],
}
for (const [way, [body, read]] of Object.entries(WAYS)) {
  const schema = way === 'form' ? { body: Form } : {}
  app.post(`/${way.replace(/\W/g, '_')}`, { schema, config: { body } }, async ({ content }) => ({
    count: await read(content),
  }))
}

const delay = monitorEventLoopDelay({ resolution: 1 })
delay.enable()
app.get('/longest-turn', async () => {
  const longest = delay.max / 1e6
  delay.reset()
  return longest
})

console.log(await app.listen({ host: '127.0.0.1', port: 0 }))
