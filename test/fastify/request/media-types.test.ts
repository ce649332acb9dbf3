import { describe, expect, test } from 'vitest'
import { MB, noise } from '../../support/bytes.js'
import { CHUNKED, head } from '../../support/clients.js'
import { PROTOCOLS, STREAMED, serve } from '../../support/serve.js'

const types = ['image/*', 'application/pdf', 'application/*+json']
const size = async ({ content }) => (await content.bytes()).length

describe.each(PROTOCOLS)('over %s', (protocol) => {
  test.each([false, true])('only the listed types pass, and a request with no body, chunked: %s', async (chunked) => {
    const { send } = await serve((app) => app.post('/', STREAMED, size), { protocol, plugin: { types, limit: '9mb' } })
    const sent = (type, body) => send({ headers: type ? { 'content-type': type } : {}, body, chunked })
    for (const type of ['image/png', 'IMAGE/svg+xml ; a=b', 'application/pdf', 'application/ld+json']) {
      expect((await sent(type, 'abc')).json).toBe(3)
    }
    for (const type of [
      undefined,
      'image',
      'image/',
      'application/pdfx',
      'text/html; a=image/png',
      'image/png, text/html',
    ]) {
      const { status, json, headers } = await sent(type, noise(2 * MB))
      expect([status, json.code, headers.accept]).toEqual([415, 'BODY_UNSUPPORTED_TYPE', types.join(', ')])
      expect((await sent(type, '')).json).toBe(0)
    }
  })
})

test.each([
  [{ 'content-length': 3 }, '/'],
  [CHUNKED, '/'],
  [CHUNKED, '/hooked'],
])('a client that waits with %j is refused on %s with no 100', async (framing, path) => {
  const onRequest = async ({ content }) => void (await content.bytes())
  const { connect } = await serve((app) => app.post('/', size).post('/hooked', { onRequest }, size), {
    plugin: { types },
  })
  const wire = await connect()
  wire.write(head(`POST ${path}`, { ...framing, expect: '100-continue', 'content-type': 'text/plain' }))
  await wire.until('BODY_UNSUPPORTED_TYPE')
  expect(wire.statuses).toEqual([415])
})

test('it adds no parser, judges the label as a hook has mended it, and a route can opt out', async () => {
  const onRequest = async ({ headers }) => void Object.assign(headers, { 'content-type': 'application/a+json' })
  const { send } = await serve(
    (app) =>
      app
        .post('/', size)
        .post('/mended', { onRequest }, size)
        .post('/any', { config: { body: { types: false } } }, size),
    { plugin: { types } },
  )
  const text = { headers: { 'content-type': 'text/plain' }, body: '1' }
  expect((await send({ headers: { 'content-type': 'image/png' }, body: '1' })).json.code).toBe(
    'FST_ERR_CTP_INVALID_MEDIA_TYPE',
  )
  expect([(await send({ ...text, path: '/mended' })).json, (await send({ ...text, path: '/any' })).json]).toEqual([
    1, 1,
  ])
})

test.each([[[]], ['image/png'], [['png']], [['text/plain; charset=utf-8']]])('%j stops start-up', async (bad) => {
  await expect(serve(() => {}, { plugin: { types: bad } })).rejects.toThrow('options.types must be a list')
})
