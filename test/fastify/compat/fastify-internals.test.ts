import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { expect, test } from 'vitest'
import { JSON_TYPE } from '../../support/clients.js'
import { serve } from '../../support/serve.js'

const keyOf = (holder, name) =>
  Object.getOwnPropertySymbols(holder).find(({ description }) => description === `fastify.${name}`)

test.each([
  ['children', () => new Set(), 'child instances'],
  ['contentTypeParser', () => ({ parsers: [] }), 'parsers'],
  ['contentTypeParser', (table) => Object.assign(table, { customParsers: new Map([['a/b', {}]]) }), 'parsers'],
  ['404ContextKey', () => ({}), 'not-found handlers'],
  ['Reply', () => class {}, 'replies'],
  ['hooks', (hooks) => Object.assign(hooks, { onResponse: new Set() }), 'hooks'],
])('a Fastify whose %s look different stops start-up', async (name, change, words) => {
  const app = Fastify()
  await app.after()
  const key = keyOf(app, name)
  app[key] = change(app[key])
  await expect(bodyReader(app, {})).rejects.toThrow(`Fastify ${app.version}, which keeps its ${words} in an unknown`)
})

test("a route's lists of hooks do not change while it serves", async () => {
  const counts = []
  const count = async (request) => {
    const { onRequest, preParsing, onSend, onResponse } = request[keyOf(request, 'context')]
    counts.push([onRequest, preParsing, onSend, onResponse].map((list) => list?.length))
  }
  const { send } = await serve((app) => app.all('/', { onResponse: async () => {} }, count), {
    before: (app) => app.addHook('onRequest', count),
  })
  for (const outgoing of [{ method: 'GET' }, { headers: JSON_TYPE, body: '1' }]) await send(outgoing)
  expect(counts).toEqual(Array(4).fill([2, 2, 1, 2]))
})

test('a route without onResponse hooks gets none', async () => {
  const { send } = await serve((app) =>
    app.post('/', async (request) => [request[keyOf(request, 'context')].onResponse]),
  )
  expect((await send({ headers: JSON_TYPE, body: '1' })).json).toEqual([null])
})
