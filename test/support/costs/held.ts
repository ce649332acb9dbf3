// Prints the bytes of heap that one costly body holds. It is run with --expose-gc, and the name of a case.
import { PassThrough } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import bodyReader, { Reader } from 'fastify-body-reader'
import { Type } from 'typebox'
import { z } from 'zod'
import { MULTIPART } from '../bytes.js'
import { field, formOf } from '../forms.js'

const AnyRow = Type.Record(Type.String(), Type.String())
const Tree = Type.Cyclic(
  { Tree: Type.Object({ a: Type.Optional(Type.Array(Type.Ref('Tree'))), v: Type.String() }) },
  'Tree',
)
const Sheet = Type.Object({ rows: Type.Array(AnyRow) })

const app = Fastify()
await app.register(bodyReader, { form: true })
const bodies = []
app.post('/tree', { schema: { body: Tree } }, async () => 'done')
app.post('/sheet', { schema: { body: Sheet } }, async (request) => bodies.push(request.body))

/** A loop that has taken one batch, and is slow to come back. */
async function paused(text, schema, options) {
  const loop = Reader.from(text).csv(schema, options)[Symbol.asyncIterator]()
  return [loop, await loop.next()]
}

async function stalled(name) {
  const payload = new PassThrough()
  payload.write(formOf(...Array.from({ length: 999 }, (_, at) => field(name(at), '1'))).subarray(0, -20))
  app.inject({ method: 'POST', url: '/tree', headers: MULTIPART, payload }).catch(() => {})
  await sleep(300)
  return payload
}

const sheet = (key) => {
  const payload = Array.from({ length: 900 }, (_, at) => `rows[${at}][${key}]=x`).join('&')
  const headers = { 'content-type': 'application/x-www-form-urlencoded' }
  return app.inject({ method: 'POST', url: '/sheet', headers, payload })
}

const prepare = (cells) => ({ ...cells })
const CASES = {
  record: (title) => paused(`${title}\n${'x\n'.repeat(2000)}`, AnyRow, { batch: 1000 }),
  "Zod's record": (title) =>
    paused(`${title}\n${'x\n'.repeat(2000)}`, z.record(z.string(), z.string()), { batch: 1000 }),
  prepare: (title) => paused(`${title}\n${'x\n'.repeat(2000)}`, AnyRow, { batch: 1000, prepare }),
  form: sheet,
  rows: (count) => paused(`id\n${'x\n'.repeat(Number(count))}`, Type.Object({ id: Type.String() }), { prepare }),
  levels: (depth) => stalled((at) => `a[${at}]${'[a][0]'.repeat(Number(depth))}[v]`),
}

const [name, ...inputs] = process.argv.slice(2)
const held = [await CASES[name](inputs[0])]
const sizes = []
for (const input of inputs) {
  gc()
  const before = process.memoryUsage().heapUsed
  for (let copy = 0; copy < 3; copy++) held.push(await CASES[name](input))
  gc()
  sizes.push((process.memoryUsage().heapUsed - before) / 3)
}
process.stdout.write(JSON.stringify({ sizes, count: held.length }), () => process.exit())
