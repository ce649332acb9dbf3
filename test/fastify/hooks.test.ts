import { describe, expect, test } from 'vitest'
import { MB, noise, outcome } from '../support/bytes.js'
import { head } from '../support/clients.js'
import { PROTOCOLS, serve } from '../support/serve.js'

const GET = { method: 'GET' }

describe.each(PROTOCOLS)('over %s, a GET route', (protocol) => {
  const over = { ...GET, body: 'too long' }
  const setting = { protocol, plugin: { limit: 4 } }

  test.each([false, true])('refuses a body ahead of the handler (chunked: %s)', async (chunked) => {
    let runs = 0
    const { send } = await serve((app) => app.get('/', async () => ++runs), setting)
    await send(GET)
    expect((await send({ ...over, chunked })).json.code).toBe('BODY_TOO_LARGE')
    expect(runs).toBe(1)
  })

  test('refuses after the headers of its other onRequest hooks are set', async () => {
    const onRequest = async (_request, reply) => void reply.header('vary', 'origin')
    const { send } = await serve((app) => app.get('/', { onRequest }, async () => 'ok'), setting)
    await send(GET)
    expect(await send(over)).toMatchObject({ status: 400, headers: { vary: 'origin' } })
  })

  test('logs a failure that the handler answers in its own way', async () => {
    const handler = async ({ content }, reply) => reply.code(422).send({ read: await outcome(content.text()) })
    const { send, logs } = await serve((app) => app.get('/', { config: { body: { cache: false } } }, handler), setting)
    await send(GET)
    expect(await send({ ...over, chunked: true })).toMatchObject({ status: 422, json: { read: 'BODY_TOO_LARGE' } })
    expect(logs).toMatchObject([{ code: 'BODY_TOO_LARGE' }])
  })
})

test('a hook that answers ahead of the plugin still gets its connection closed past the limit', async () => {
  const guard = async (request, reply) => request.headers['content-length'] && reply.code(401).send()
  const { send, connect } = await serve((app) => app.get('/', async () => 'ok'), {
    plugin: { limit: 4 },
    before: (app) => app.addHook('onRequest', guard),
  })
  await send(GET)
  const wire = await connect()
  await wire.write(Buffer.concat([Buffer.from(head('GET /', { 'content-length': 8 * MB })), noise(1000)]))
  await wire.until('\r\n\r\n')
  expect([wire.statuses, /connection: close/i.test(wire.text)]).toEqual([[401], true])
})

test('a streamed response to a GET with a body sends 100 Continue ahead of it', async () => {
  const { send, connect } = await serve((app) =>
    app.get('/', ({ content }, reply) => reply.sendParts('before:', () => content)),
  )
  await send(GET)
  const wire = await connect()
  await wire.write(head('GET /', { expect: '100-continue', 'content-length': 4 }))
  await wire.until('before:')
  await wire.write('body')
  await wire.until('body')
  expect(wire.statuses).toEqual([100, 200])
})
