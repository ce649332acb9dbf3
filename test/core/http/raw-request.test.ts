import { once } from 'node:events'
import { buffer, text } from 'node:stream/consumers'
import { inspect } from 'node:util'
import { gzipSync } from 'node:zlib'
import multipart from '@fastify/multipart'
import { describe, expect, test } from 'vitest'
import { MULTIPART, multipartOf, outcome, signal } from '../../support/bytes.js'
import { JSON_TYPE } from '../../support/clients.js'
import { eventually, PROTOCOLS, SOCKETS, STREAMED, serve, serveUpstream } from '../../support/serve.js'

const json = { headers: JSON_TYPE, body: '{"a":"é"}' }
const echo = (app) => app.post('/', async (request) => request.body)

describe.each(PROTOCOLS)('over %s', (protocol) => {
  test('a body that has ended in the stream before the plugin sees it is whole for every reader', async () => {
    const letIn = ({ raw }) => {
      raw.read(0)
      return eventually(() => expect(raw._readableState.ended).toBe(true))
    }
    const { send } = await serve((app) => app.post('/', async ({ body, raw }) => [body, await text(raw)]), {
      protocol,
      before: (app) => app.addHook('onRequest', async (request) => void (await letIn(request))),
    })
    expect((await send(json)).json).toEqual([{ a: 'é' }, json.body])
  })

  test('a listener that an earlier hook put on the stream still gets the bytes', async () => {
    const pieces = []
    const { send } = await serve(echo, {
      protocol,
      before: (app) =>
        app.addHook('onRequest', ({ raw }, _reply, done) => done(void raw.on('data', (piece) => pieces.push(piece)))),
    })
    expect((await send(json)).text).toBe(json.body)
    await eventually(() => expect(String(Buffer.concat(pieces))).toBe(json.body))
  })

  test('request.raw takes an encoding, and counts as the one read of an uncached body', async () => {
    const handler = async ({ raw, content }) => [
      (await raw.setEncoding('hex').toArray()).join(''),
      await outcome(content.text()),
    ]
    const { send } = await serve((app) => app.post('/', STREAMED, handler), { protocol })
    expect((await send({ body: 'ab' })).json).toEqual(['6162', 'BODY_CONSUMED'])
  })

  test('request.raw ends for a listener that never reads it', async () => {
    const ended = signal()
    const { send } = await serve(
      (app) => echo(app.addHook('onRequest', async ({ raw }) => void ended.resolve(once(raw, 'end')))),
      { protocol },
    )
    await send(json)
    expect(await ended).toEqual([])
  })
})

test.each(SOCKETS)('request.raw gives the bytes under the limit before its error, over %s', async (protocol) => {
  let received = ''
  const { send } = await serve(
    (app) =>
      app.post('/', STREAMED, async ({ raw }) => {
        for await (const piece of raw) received += piece
      }),
    { protocol, plugin: { limit: 4 } },
  )
  expect([(await send({ body: 'abcdef', chunked: true })).status, received]).toEqual([400, 'abcd'])
})

test.each([false, true])('a dump of the request shows no body bytes, with chunked: %s', async (chunked) => {
  const dump = async (request, reply) => inspect([{ ...request, body: request.body.length }, reply.raw], { depth: 7 })
  const { send } = await serve((app) => app.post('/', dump))
  const { text } = await send({ headers: { 'content-type': 'text/plain' }, body: 'hunter2', chunked })
  expect(text).toContain('body: 7')
  expect(text).not.toMatch(/hunter2|68 75 6e 74/)
})

describe('under a host that has read the stream', () => {
  async function hosted(keep, setup = echo) {
    const { app } = await serve(setup, { plugin: { limit: 200 } })
    const url = await serveUpstream(async (request, response) => {
      request.rawBody = keep(await buffer(request))
      app.routing(request, response)
    })
    return async (init) => {
      const response = await fetch(url, { method: 'POST', ...init })
      return [response.status, await response.text()]
    }
  }

  test.each([Buffer.from, String])('its rawBody is adopted, under the limit', async (keep) => {
    const send = await hosted(keep)
    expect(await send(json)).toEqual([200, json.body])
    expect(await send({ ...json, body: ' '.repeat(201) })).toEqual([400, expect.stringContaining('BODY_TOO_LARGE')])
  })

  test('a rawBody that it has decompressed is not decompressed again', async () => {
    const send = await hosted(() => json.body)
    expect(await send({ headers: { ...JSON_TYPE, 'content-encoding': 'gzip' }, body: gzipSync(json.body) })).toEqual([
      200,
      json.body,
    ])
  })

  test('multipart reads the adopted bytes', async () => {
    const send = await hosted(Buffer.from, (app) =>
      app.register(multipart).post('/', async (request) => (await request.file()).toBuffer()),
    )
    expect(await send({ headers: MULTIPART, body: multipartOf(Buffer.from('file')) })).toEqual([200, 'file'])
  })

  test('with no rawBody, the request fails at once and says why', async () => {
    expect(await (await hosted(() => undefined))(json)).toEqual([500, expect.stringMatching(/not on rawBody/)])
  })
})
