import { gzipSync } from 'node:zlib'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { Type } from 'typebox'
import { describe, expect, test, vi } from 'vitest'
import { JSON_TYPE } from '../../support/clients.js'
import { PROTOCOLS, serve } from '../../support/serve.js'

const Order = Type.Object({ id: Type.Integer() })
const mapOf = (...types) => ({ body: { content: Object.fromEntries(types.map((type) => [type, { schema: Order }])) } })
const typed = (type, body = '{"id":"x"}') => ({ headers: { 'content-type': type }, body })

async function guarded(route, setting = {}) {
  const handler = vi.fn(async ({ body }) => ({ body }))
  return { ...(await serve((app) => app.post('/', route, handler), setting)), handler }
}

describe.each(PROTOCOLS)('over %s', (protocol) => {
  test('a type that only the plugin parses is refused where the schema has no entry for it', async () => {
    const { send, handler } = await guarded({ schema: mapOf('application/json') }, { protocol })
    for (const type of ['application/vnd.api+json', 'application/Problem+JSON; charset=utf-8']) {
      expect((await send(typed(type))).json).toMatchObject({ statusCode: 415, code: 'FST_ERR_CTP_INVALID_MEDIA_TYPE' })
    }
    expect(handler).not.toHaveBeenCalled()
  })

  test('it is checked where the schema names it, or is one for all types', async () => {
    for (const schema of [mapOf('application/vnd.api+json'), { body: Order }]) {
      const { send } = await guarded({ schema }, { protocol })
      expect((await send(typed('application/vnd.api+json'))).json.code).toBe('FST_ERR_VALIDATION')
      expect((await send(typed('application/vnd.api+json', '{"id":1}'))).json).toEqual({ body: { id: 1 } })
    }
  })
})

test.each(['Application/JSON', 'APPLICATION/VND.API+JSON', 'application/vnd.api+json ; a=b', 'Text/Plain'])(
  'no spelling of a type, such as %s, gets past a schema for each type',
  async (type) => {
    const { send, handler } = await guarded({
      schema: mapOf('application/json', 'application/vnd.api+json', 'text/plain'),
    })
    expect([400, 415]).toContain((await send(typed(type))).status)
    expect(handler).not.toHaveBeenCalled()
  },
)

describe.each([{ body: Order }, mapOf('application/json')])('the schema %j', (schema) => {
  test.each([
    ['gzip', { headers: { ...JSON_TYPE, 'content-encoding': 'gzip' }, body: gzipSync('{"id":"x"}') }],
    ['UTF-16', typed('application/json; charset=utf-16le', Buffer.from('{"id":"x"}', 'utf16le'))],
    ['no bytes', typed('application/json', '')],
    ['no chunks', { ...typed('application/json', ''), chunked: true }],
  ])('binds a body of %s, with allowEmpty too', async (_name, outgoing) => {
    const { send } = await guarded({ schema }, { plugin: { allowEmpty: true } })
    expect((await send(outgoing)).json.code).toBe('FST_ERR_VALIDATION')
  })
})

test('with parse: false, nothing reaches request.body, and the other parts of the schema bind', async () => {
  const schema = { body: Order, querystring: Order, headers: Type.Object({ 'x-key': Type.String() }) }
  const { send } = await guarded({ schema, config: { body: { parse: false } } })
  const sent = (path, headers) => send({ path, headers: { ...JSON_TYPE, ...headers }, body: '{"id":"x"}' })
  expect((await sent('/?id=x', { 'x-key': 'a' })).json.message).toContain('querystring')
  expect((await sent('/?id=1', {})).json.message).toContain('headers')
  expect((await sent('/?id=1', { 'x-key': 'a' })).json).toEqual({})
})

test('a missing route stays a 404 for a type that only the plugin parses', async () => {
  const { send } = await guarded({})
  expect((await send({ ...typed('application/x+json', '{'), path: '/missing' })).status).toBe(404)
})

test('a body schema that a default of parse: false leaves unchecked is named at start-up', async () => {
  const { logs } = await guarded({ schema: { body: Order } }, { plugin: { parse: false } })
  expect(logs).toMatchObject([{ msg: expect.stringContaining('POST /: schema.body is not checked') }])
})

test('start-up stops where a later onRoute hook would have a body parsed without its schema', async () => {
  const app = await Fastify().register(bodyReader)
  app.addHook('onRoute', (route) => void Object.assign(route, { config: {} }))
  app.post('/', { schema: { body: Order }, config: { body: { parse: false } } }, async () => 'ok')
  await expect(app.ready()).rejects.toThrow('too late for schema.body')
})
