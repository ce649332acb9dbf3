import { createHmac } from 'node:crypto'
import { once } from 'node:events'
import { createReadStream } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import formbody from '@fastify/formbody'
import Fastify from 'fastify'
import bodyReader, { LimitReader, Reader } from 'fastify-body-reader'
import { signedBy } from 'fastify-body-reader/webhooks'
import iconv from 'iconv-lite'
import { Minipass } from 'minipass'
import streamx from 'streamx'
import { expect, onTestFinished, test, vi } from 'vitest'
import { collect, MB, MULTIPART } from '../support/bytes.js'
import { JSON_TYPE } from '../support/clients.js'
import { field, file, formOf } from '../support/forms.js'
import { temporaryDirectory } from '../support/process.js'
import { STREAMED, serve } from '../support/serve.js'

// What an app that works on Fastify alone may do, and what its sources may be.

test.each([
  ['no arguments', () => [], 0],
  ['three', (request, reply) => [request, reply, 'third'], 3],
])('a later onRoute hook may call the handler with %s', async (_name, argumentsOf, count) => {
  const { send } = await serve((app) => {
    app.addHook('onRoute', (route) => {
      const { handler } = route
      route.handler = (request, reply) => handler(...argumentsOf(request, reply))
    })
    app.post('/', async (...given) => [given.length])
  })
  expect((await send({ headers: JSON_TYPE, body: '1' })).json).toEqual([count])
})

test.each([
  [{}, 1],
  [{ limit: '10mb' }, 0],
])("with %j, start-up warns of a parser's higher bodyLimit %i times", async (options, count) => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  onTestFinished(() => warn.mockRestore())
  const app = Fastify().register(formbody, { bodyLimit: 10 * MB })
  await app.register(bodyReader, options)
  await app.register(async () => {}).ready()
  await app.close()
  expect(warn.mock.calls).toEqual(
    Array(count).fill([expect.stringMatching(/10485760.*1048576\./), { code: 'BODY_PARSER_LIMIT' }]),
  )
})

test.each(['base64', 'hex', 'latin1', 'utf16le'])('a stream of %s is sent as reply.send sends it', async (encoding) => {
  const path = join(await temporaryDirectory(), 'a')
  await writeFile(path, Buffer.from('aé€b!'))
  const open = () => createReadStream(path, encoding)
  const { send } = await serve((app) =>
    app
      .post('/stock', (_request, reply) => reply.send(open()))
      .post('/parts', (_request, reply) => reply.sendParts(open()))
      .post('/later', (_request, reply) => reply.sendParts(async () => open()))
      .post('/prefixed', (_request, reply) => reply.sendPrefixed('', open())),
  )
  const [stock, ...ours] = await Promise.all(['/stock', '/parts', '/later', '/prefixed'].map((path) => send({ path })))
  expect(ours.map(({ text }) => text)).toEqual(Array(3).fill(stock.text))
  expect(stock.text).toBe(Buffer.from('aé€b!').toString(encoding))
})

test('a Response whose body was read is a 500', async () => {
  const { send } = await serve((app) =>
    app.post('/', async (_request, reply) => {
      const response = new Response('a')
      for await (const _piece of response.body);
      return reply.sendParts(response)
    }),
  )
  expect((await send({})).json).toMatchObject({ statusCode: 500, code: 'BODY_CONSUMED' })
})

test('a streamx stream that has failed already gives its own error', async () => {
  const [stream, error] = [new streamx.Readable(), new Error('Its own')]
  stream.destroy(error)
  await once(stream, 'error')
  await expect(Reader.from(stream).readAll()).rejects.toBe(error)
})

test('a piped stream is destroyed if it is left early, and not after its end', async () => {
  const [whole, left] = [new Minipass().end('a'), new Minipass()]
  await Reader.from(whole).readAll()
  await Reader.from(left).close()
  expect([whole.destroyed, left.destroyed]).toEqual([false, true])
})

test.each([
  ['LimitReader', (content) => new LimitReader(() => content, 99)],
  ['Reader.from', (content) => Reader.from(() => content)],
])('%s of a function has the shared schemas of its content', async (_name, open) => {
  const { send } = await serve((app) => {
    app.addSchema({ $id: 'order', type: 'object', properties: { id: { type: 'integer' } } })
    app.post('/', STREAMED, ({ content }) => collect(open(content).csv({ $ref: 'order#' })))
  })
  expect((await send({ body: 'id\n7' })).json).toEqual([{ id: 7 }])
})

test('a reader with a charset of its own knows that a hook has turned the body into UTF-8', async () => {
  const preParsing = async (_request, _reply, payload) =>
    Readable.from([Buffer.from(iconv.decode(Buffer.concat(await collect(payload)), 'koi8-r'))])
  const { send } = await serve((app) =>
    app.post('/', { ...STREAMED, preParsing }, ({ content }) =>
      collect(Reader.from(content, { charset: 'latin1' }).lines()),
    ),
  )
  const request = { headers: { 'content-type': 'text/plain; charset=koi8-r' }, body: iconv.encode('Привет', 'koi8-r') }
  expect((await send(request)).json).toEqual(['Привет'])
})

test('a secret whose whole text is the key is given as bytes', async () => {
  const [secret, time] = ['whsec_b2xkZXIgc2VjcmV0', String(Math.floor(Date.now() / 1000))]
  const signature = createHmac('sha256', secret).update(`id.${time}.1`).digest('base64')
  const headers = {
    ...JSON_TYPE,
    'webhook-id': 'id',
    'webhook-timestamp': time,
    'webhook-signature': `v1,${signature}`,
  }
  const { send } = await serve((app) =>
    app.post('/', { onRequest: signedBy('standard', Buffer.from(secret)) }, async () => 'ok'),
  )
  expect((await send({ headers, body: '1' })).status).toBe(200)
})

test("a file whose name reads otherwise in the form's later charset is refused", async () => {
  const properties = { é: { type: 'string', format: 'binary' }, И: { type: 'string', format: 'binary', maxLength: 1 } }
  const route = {
    schema: { body: { type: 'object', properties } },
    config: { body: { form: true, charset: 'latin1' } },
  }
  const { send } = await serve((app) => app.post('/', route, async ({ body }) => body))
  const form = formOf(file('#', 'a', 'too long'), field('_charset_', 'koi8-r'))
  const body = Buffer.from(form.toString('latin1').replace('"#"', '"\xe9"'), 'latin1')
  expect((await send({ headers: MULTIPART, body })).json.message).toContain('Send _charset_ first')
})

test('a parsed body keeps its text and its bytes, whatever the handler does to those that it took', async () => {
  const { send } = await serve((app) =>
    app.post('/', async ({ content }) => {
      for (const bytes of [await content.raw.bytes(), await content.bytes()]) bytes.fill(0)
      return [await content.text(), String(await content.raw.bytes()), await content.json()]
    }),
  )
  for (const text of ['é', 'a'.repeat(200_000)]) {
    const body = JSON.stringify(text)
    expect((await send({ headers: JSON_TYPE, body })).json).toEqual([body, body, text])
  }
})

test("a cut that shows while a part is read is the body's fault, and bad text is the part's", async () => {
  const { send } = await serve((app) =>
    app.post('/', STREAMED, async ({ content }) => {
      for await (const part of content.parts()) await part.content.text()
    }),
  )
  const messageFor = async (body) => (await send({ headers: MULTIPART, body })).json.message
  expect(await messageFor(formOf(field('a', 'some text')).subarray(0, -12))).toMatch(/^The (?:body|form) /)
  expect(await messageFor(formOf(field('a', Buffer.of(0xff))))).toMatch(/^The part at index 0 /)
})

test('building a form takes a share of admission for its fields, and none for its files', async () => {
  const route = { config: { body: { form: true } } }
  const { send } = await serve((app) => app.post('/', route, async () => app.bodyReader.stats()), {
    plugin: { admission: { memory: MB } },
  })
  const body = formOf(field('a', 'x'.repeat(100_000)), file('f', 'a.bin', 'x'.repeat(300_000)))
  expect((await send({ headers: MULTIPART, body })).json.admittedBytes).toBe(100_000)
})
