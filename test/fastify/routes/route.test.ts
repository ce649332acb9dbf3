import bodyReader from 'fastify-body-reader'
import { expect, test } from 'vitest'
import { JSON_TYPE } from '../../support/clients.js'
import { serve } from '../../support/serve.js'

test('both URLs of a prefix release a body once their onResponse hooks have run', async () => {
  const read = []
  const onResponse = async ({ content }) => void read.push(await content.text())
  const { send, idle } = await serve((app) =>
    app.register(async (child) => child.post('/', { onResponse }, async () => 'ok'), { prefix: '/orders' }),
  )
  for (const path of ['/orders', '/orders/']) {
    await send({ path, headers: JSON_TYPE, body: JSON.stringify(path) })
    await idle()
  }
  expect(read).toEqual(['"/orders"', '"/orders/"'])
})

test('not-found handlers that share a config object each have the limit of their own scope', async () => {
  const config = Object.freeze({})
  const scopeWith = (limit) => async (child) => {
    await child.register(bodyReader, { limit })
    child.setNotFoundHandler({ config }, (_request, reply) => reply.code(404).send())
  }
  const { send } = await serve(async (app) => {
    await app.register(scopeWith(100), { prefix: '/wide' })
    await app.register(scopeWith(4), { prefix: '/narrow' })
  })
  const statusOf = async (path) => (await send({ path, headers: JSON_TYPE, body: '"too long"' })).status
  expect([await statusOf('/wide/x'), await statusOf('/narrow/x'), await statusOf('/wide/x')]).toEqual([404, 400, 404])
})

test("a route's config is the user's alone, in every hook", async () => {
  const seen = []
  const look = async ({ routeOptions }) => void seen.push(Reflect.ownKeys(routeOptions.config))
  const { send } = await serve((app) => app.post('/', { config: { own: 1 } }, look), {
    before: (app) => app.addHook('onRequest', look),
  })
  await send({ headers: JSON_TYPE, body: '1' })
  expect(seen).toEqual(Array(2).fill(['own', 'url', 'method']))
})

test('routes that differ only in a constraint each have their own limit', async () => {
  const versioned = (version, options) => ({ constraints: { version }, ...options })
  const { send } = await serve(
    (app) =>
      app
        .post('/', versioned('1.0.0', {}), async () => 'ok')
        .post('/', versioned('2.0.0', { bodyLimit: 100 }), async () => 'ok')
        .post('/', versioned('3.0.0', { config: { body: { limit: 5 } } }), async () => 'ok'),
    { plugin: { limit: 4 }, server: { bodyLimit: 100 } },
  )
  const statusOf = async (version, body) =>
    (await send({ headers: { ...JSON_TYPE, 'accept-version': version }, body })).status
  const statuses = (body) => Promise.all(['1.0.0', '2.0.0', '3.0.0'].map((version) => statusOf(version, body)))
  expect([await statuses('12345'), await statuses('123456')]).toEqual([
    [400, 200, 200],
    [400, 200, 400],
  ])
})

test('a bodyLimit that a later onRoute hook sets counts', async () => {
  const { send } = await serve(
    (app) => app.addHook('onRoute', (route) => void Object.assign(route, { bodyLimit: 9 })).post('/', async () => 'ok'),
    { server: { bodyLimit: 4 } },
  )
  const statusOf = async (body) => (await send({ headers: JSON_TYPE, body })).status
  expect([await statusOf('123456789'), await statusOf('1234567890')]).toEqual([200, 400])
})
