// One route for each way of reading, under one limit. It is run with a capped heap.
import { monitorEventLoopDelay } from 'node:perf_hooks'
import Fastify from 'fastify'
import bodyReader, { submissionOf } from 'fastify-body-reader'
import { Type } from 'typebox'
import { DOCX_TYPE } from '../files.js'

const app = Fastify()
await app.register(bodyReader, { limit: Number(process.env.LIMIT) })

const Row = Type.Object({ id: Type.Integer(), name: Type.Optional(Type.String()), price: Type.Optional(Type.Number()) })
const Form = Type.Partial(
  Type.Object({
    tags: Type.Array(Type.String()),
    lines: Type.Array(Row),
    counts: Type.Record(Type.String(), Type.Integer()),
    sheet: Type.Array(Type.Record(Type.String(), Type.Integer())),
    f: Type.Array(Type.String({ format: 'binary' })),
    typed: Type.Array(Type.String({ format: 'binary', contentMediaType: `application/gzip, ${DOCX_TYPE}` })),
  }),
)
const Closed = Type.Object(
  { ...Row.properties, day: Type.Optional(Type.String({ format: 'date' })) },
  { additionalProperties: false },
)
const Any = Type.Record(Type.String(), Type.String())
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

const csv = (schema, options?) => [
  { parse: false },
  (content) => count(content.reader().csv(schema, { onInvalid: skipping(), batch: 100, ...options })),
]

const WAYS = {
  json: [{}, () => 0],
  schema: [{ parse: false }, (content) => content.json(Unique).then(() => 0)],
  'form()': [{ parse: false }, async (content) => (await content.form()).size],
  form: [{ form: true }, async (content) => (await content.files('f')).length],
  'form with its errors': [{ form: true }, (_content, request) => submissionOf(request).errors.length],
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
  csv: csv(Row),
  'closed csv': csv(Closed),
  'prepared csv': csv(Row, { prepare: (cells) => ({ ...cells }) }),
  'csv as a record': csv(Any),
}
for (const [way, [body, read]] of Object.entries(WAYS)) {
  const route = { schema: body.form ? { body: Form } : {}, attachValidation: way.endsWith('errors'), config: { body } }
  app.post(`/${way.replace(/\W/g, '_')}`, route, async (request) => ({ count: await read(request.content, request) }))
}

const delay = monitorEventLoopDelay({ resolution: 1 })
delay.enable()
app.get('/longest-turn', async () => {
  const longest = delay.max / 1e6
  delay.reset()
  return longest
})

console.log(await app.listen({ host: '127.0.0.1', port: 0 }))
