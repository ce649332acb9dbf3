import { createHmac } from 'node:crypto'
import { gzipSync } from 'node:zlib'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { expect, test, vi } from 'vitest'
import { MB, MULTIPART, multipartOf, noise, sha256, signal } from '../support/bytes.js'
import { JSON_TYPE } from '../support/clients.js'
import { runSnippet, withRecipe } from '../support/readme.js'
import { eventually, STREAMED, serveUpstream } from '../support/serve.js'

test.each([
  ['Keep @fastify/multipart', '/photos'],
  ['Stream a form as it arrives', '/videos'],
])('"%s" takes the whole of a file over 1 MiB', async (heading, path) => {
  const parts = []
  const { send } = await withRecipe('take-a-form', heading, { putPart: async (data) => parts.push(data) })
  expect((await send({ path, headers: MULTIPART, body: multipartOf(noise(9 * MB)) })).text).toBe('stored')
  expect(sha256(Buffer.concat(parts))).toBe(sha256(noise(9 * MB)))
})

test('the recipe for each customer limits only the others', async () => {
  const { send } = await withRecipe('limit-a-route', 'A limit for each customer')
  const statusOn = async (plan) =>
    (await send({ path: '/documents', headers: { ...JSON_TYPE, 'x-plan': plan }, body: `"${'x'.repeat(2e6)}"` })).status
  expect([await statusOn('pro'), await statusOn('free')]).toEqual([200, 400])
})

test("the recipe for one client bounds its open requests, and frees each one's place", async () => {
  const gate = signal()
  const handler = vi.fn(() => gate)
  const { send } = await withRecipe('limit-a-route', 'One client and the disk', {}, (app) =>
    app.post('/', STREAMED, handler),
  )
  const open = Array.from({ length: 4 }, () => send({ body: 'a' }))
  await eventually(() => expect(handler).toHaveBeenCalledTimes(4))
  expect((await send({ body: 'a' })).status).toBe(429)
  gate.resolve('done')
  await Promise.all(open)
  expect((await send({ body: 'a' })).text).toBe('done')
})

test('a streamed route is described in OpenAPI, and takes any bytes', async () => {
  const { app, send } = await withRecipe('stream-an-upload', 'Describe it in OpenAPI')
  const described = { 'application/octet-stream': { schema: { type: 'string', format: 'binary' } } }
  expect(app.swagger().paths['/backup'].put.requestBody.content).toEqual(described)
  expect((await send({ method: 'PUT', path: '/backup', body: noise(2 * MB) })).json).toEqual({ size: 2 * MB })
})

test('the recipe for secrets takes either key of a known shop', async () => {
  const { send } = await withRecipe('check-a-webhook', 'Secrets')
  const statusOf = async (shop, key) => {
    const headers = { ...JSON_TYPE, 'x-shopify-hmac-sha256': createHmac('sha256', key).update('1').digest('base64') }
    return (await send({ path: `/shopify/${shop}`, headers, body: '1' })).status
  }
  expect([
    await statusOf('acme', 'the old secret'),
    await statusOf('acme', 'a guess'),
    await statusOf('other', ''),
  ]).toEqual([200, 401, 500])
})

test('the metrics recipe gives gauges and counts', async () => {
  const { send } = await withRecipe('recipes', 'Metrics', {}, (app) => app.post('/', async () => ''))
  await send({ body: noise(2 * MB) })
  const lines = (await send({ method: 'GET', path: '/metrics' })).text.split('\n')
  expect(lines).toEqual(
    expect.arrayContaining([
      'body_disk_bytes 0',
      'body_rejected_total{code="BODY_NO_SPACE"} 0',
      'body_rejected_total{code="BODY_TOO_LARGE"} 1',
    ]),
  )
})

test('the recipe for a background job reads after the response', async () => {
  const job = signal()
  const { send } = await withRecipe('recipes', 'Use a body after the response', { runJob: job.resolve })
  expect([(await send({ path: '/jobs', headers: JSON_TYPE, body: '[1]' })).status, await job]).toEqual([202, [1]])
})

test('the recipe for a test passes', async () => {
  const app = await Fastify().register(bodyReader)
  await expect(runSnippet('recipes', 'Test a route over a socket', { app })).resolves.toBeDefined()
})

test('the example of forward passes on a response that is compressed', async () => {
  const upstream = await serveUpstream((request, response) => {
    request.resume()
    response.writeHead(201, { ...JSON_TYPE, 'content-encoding': 'gzip' }).end(gzipSync('{"id":7}'))
  })
  const { url } = await withRecipe('undici', 'Forward a request', { upstream })
  const response = await fetch(`${url}/files`, { method: 'PUT', body: 'a' })
  expect([response.status, response.headers.get('content-type'), await response.json()]).toEqual([
    201,
    'application/json',
    { id: 7 },
  ])
})
