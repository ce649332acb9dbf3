import bodyReader from 'fastify-body-reader'
import { expect, test } from 'vitest'
import { JSON_TYPE } from '../support/clients.js'
import { serve } from '../support/serve.js'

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
