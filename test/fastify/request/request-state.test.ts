import { buffer } from 'node:stream/consumers'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { jsonOf, KB, MB, outcome, signal } from '../../support/bytes.js'
import { head, JSON_TYPE } from '../../support/clients.js'
import { draws } from '../../support/draws.js'
import { serve } from '../../support/serve.js'

const BODY = '{"a":"é"}'
const HEAD = head('POST /', { ...JSON_TYPE, 'content-length': Buffer.byteLength(BODY) })

const echo = (app) => app.post('/', async (request) => [request.body])

const READS = {
  async bytes({ content }) {
    const bytes = await content.raw.bytes()
    const seen = bytes.toString('hex')
    bytes.fill(0)
    return seen
  },
  text: ({ content }) => content.text(),
  json: ({ content }) => content.json(),
  reader: async ({ content }) => (await content.reader().readAll()).toString('hex'),
  retain: async ({ content }) => content.retain()(),
  retype: async ({ raw }) => void Object.assign(raw.headers, { 'content-type': 'text/plain; charset=koi8-r' }),
}

test('any reads, at any stage, give what they give for a body of unknown length', async () => {
  const stages = ['onRequest', 'preValidation', 'handler', 'onSend', 'afterwards']
  let plan: Record<string, string[]>
  let seen: unknown[]
  let last: unknown
  const read = async (stage, request) => {
    last = request
    for (const name of plan[stage]) seen.push([stage, name, await outcome(READS[name](request))])
  }
  const { send, idle } = await serve((app) => {
    for (const hook of ['onRequest', 'preValidation', 'onSend']) app.addHook(hook, (request) => read(hook, request))
    app.post('/', async (request) => {
      await read('handler', request)
      return [request.body, request.content.size]
    })
  })
  const observe = async (outgoing) => {
    seen = []
    const { status, text } = await send(outgoing)
    await idle()
    await read('afterwards', last)
    return [status, text, seen]
  }

  const reads = fc.oneof(fc.constant([]), fc.array(fc.constantFrom(...Object.keys(READS)), { maxLength: 3 }))
  const forms = fc.constantFrom(
    { headers: JSON_TYPE, body: BODY },
    { headers: JSON_TYPE, body: `\ufeff${BODY}` },
    { headers: { 'content-type': 'application/json; charset=latin1' }, body: Buffer.from(BODY, 'latin1') },
    { headers: JSON_TYPE, body: Buffer.from(BODY, 'latin1') },
    { headers: JSON_TYPE, body: '{"__proto__":1}' },
  )
  const plans = fc.record(Object.fromEntries(stages.map((stage) => [stage, reads])))
  await fc.assert(
    fc.asyncProperty(plans, forms, async (given, outgoing) => {
      plan = given
      expect(await observe(outgoing)).toEqual(await observe({ ...outgoing, chunked: true }))
    }),
    { seed: 1, numRuns: draws(300) },
  )
})

test('a small body counts against the memory budget until its request is over', async () => {
  const { send } = await serve((app) => app.post('/', async () => app.bodyReader.stats().memoryBytes))
  expect((await send({ headers: JSON_TYPE, body: jsonOf(KB) })).json).toBe(KB)
})

test.each([{ memory: 9 }, { threshold: 9 }])('a small body goes to disk with a spool of %o', async (spool) => {
  const { send } = await serve((app) => app.post('/', async ({ body }) => [body, app.bodyReader.stats().diskBytes]), {
    plugin: { spool },
  })
  expect((await send({ headers: JSON_TYPE, body: BODY })).json).toEqual([{ a: 'é' }, 10])
})

test('request.raw gives a body after its bytes were given away and changed', async () => {
  const handler = async (request) => [await READS.bytes(request), String(await buffer(request.raw))]
  const { send } = await serve((app) => app.post('/', handler))
  expect((await send({ headers: JSON_TYPE, body: BODY })).json).toEqual([Buffer.from(BODY).toString('hex'), BODY])
})

test('pipelined bodies each get their own answer', async () => {
  const { connect } = await serve(echo)
  const wire = await connect()
  await wire.write(`${HEAD}{"a":"aa"}${HEAD}{"a":"bb"}`)
  await wire.until('bb')
  expect(wire.text.match(/\[.*?]/g)).toEqual(['[{"a":"aa"}]', '[{"a":"bb"}]'])
})

test.each([0, 4])('a body that pauses after %i bytes is whole, and one that stops there gets 408', async (count) => {
  const first = signal()
  const { connect } = await serve((app) => echo(app.addHook('onRequest', async () => first.resolve())), {
    plugin: { timeout: 500 },
  })
  const wire = await connect()
  await wire.write(HEAD + '{"a":"xx"}'.slice(0, count))
  await first
  await wire.write('{"a":"xx"}'.slice(count))
  await wire.until('[{"a":"xx"}]')
  await wire.write(HEAD + '{"a":"xx"}'.slice(0, count))
  await wire.ended
  expect(wire.statuses).toEqual([200, 408])
})

test('a client that leaves before sending its body fails a later read', async () => {
  const [began, result] = [signal(), signal()]
  const { connect } = await serve((app) =>
    echo(
      app.addHook('onRequest', async ({ content }, reply) => {
        await new Promise((resolve) => began.resolve(void reply.raw.once('close', resolve)))
        result.resolve(outcome(content.text()))
      }),
    ),
  )
  const wire = await connect()
  await wire.write(HEAD)
  await began
  wire.socket.destroy()
  expect(await result).toBe('BODY_TRUNCATED')
})

test('a hijacked reply that comes ahead of the body and closes the connection still lingers', async () => {
  const { app, connect } = await serve((app) =>
    echo(
      app.addHook('onRequest', (_request, reply) => {
        reply.hijack().raw.writeHead(401, { connection: 'close' }).end()
      }),
    ),
  )
  const wire = await connect()
  await wire.write(HEAD)
  await wire.ended
  expect([wire.statuses, app.bodyReader.stats().lingering]).toEqual([[401], 1])
})

test.each([
  ['JSON', JSON_TYPE, {}, 'memoryBytes'],
  ['a buffering parser', { 'content-type': 'application/x-bytes' }, {}, 'memoryBytes'],
  ['a stream parser', { 'content-type': 'application/x-stream' }, {}, 'diskBytes'],
  ['JSON under a threshold that the user set', JSON_TYPE, { threshold: '1mb' }, 'diskBytes'],
  ['JSON past the memory budget', JSON_TYPE, { memory: '1.5mb' }, 'diskBytes'],
])('2 MiB for %s with %j and a spool of %j count as %s', async (_name, headers, spool, gauge) => {
  const { send } = await serve(
    (app) =>
      app
        .addContentTypeParser('application/x-bytes', { parseAs: 'buffer' }, async () => 1)
        .addContentTypeParser('application/x-stream', (_request, payload) => buffer(payload))
        .addHook('onRequest', async ({ content }) => void (await content.raw.bytes()))
        .post('/', async () => app.bodyReader.stats()),
    { plugin: { limit: '2mb', spool } },
  )
  expect((await send({ headers, body: jsonOf(2 * MB) })).json).toMatchObject({
    memoryBytes: 0,
    diskBytes: 0,
    [gauge]: 2 * MB,
  })
})
