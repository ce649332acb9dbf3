import { PassThrough } from 'node:stream'
import { text } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import formbody from '@fastify/formbody'
import rawBody from 'fastify-raw-body'
import { describe, expect, test } from 'vitest'
import { collect, jsonOf, KB, outcome } from '../../support/bytes.js'
import { chunk, head, JSON_TYPE } from '../../support/clients.js'
import { PROTOCOLS, STREAMED, serve } from '../../support/serve.js'

const FORM = 'application/x-www-form-urlencoded'
const GZIP = { 'content-encoding': 'gzip' }
const asIs = async (_request, body) => body

/** A type, how a name is written in it, and how it is read back. */
const WAYS = {
  'request.body as JSON': ['application/json', JSON.stringify, ({ body }) => body],
  'request.body as text': ['text/plain', String, ({ body }) => body],
  "a user's string parser": ['application/xml', String, ({ body }) => body],
  'text()': ['a/b', String, ({ content }) => content.text()],
  'json()': ['a/b', JSON.stringify, ({ content }) => content.json()],
  'form()': ['a/b', (name) => `n=${name}`, async ({ content }) => (await content.form()).get('n')],
  'lines()': ['a/b', String, async ({ content }) => (await collect(content.reader().lines()))[0]],
  'JSON items()': [
    'a/b',
    (name) => JSON.stringify([name]),
    async ({ content }) => (await collect(content.reader().items()))[0],
  ],
  'ndjson()': ['a/b', JSON.stringify, async ({ content }) => (await collect(content.reader().ndjson()))[0]],
}

describe.each(Object.entries(WAYS))('%s', (way, [type, write, read]) => {
  async function nameFrom(encode, parameters = '', headers = {}, plugin = {}, name = 'Zoë') {
    const { send } = await serve(
      (app) =>
        app
          .addContentTypeParser('application/xml', { parseAs: 'string' }, asIs)
          .post('/', type === 'a/b' ? STREAMED : {}, async (request) => ({ name: await read(request) })),
      { plugin },
    )
    const { json } = await send({
      headers: { 'content-type': type + parameters, ...headers },
      body: encode(write(name)),
    })
    return json.name ?? json.code
  }
  const latin1 = (written) => Buffer.from(written, 'latin1')

  test.each(['ISO-8859-1', 'latin1', 'cp1252', 'us-ascii'])(
    'reads UTF-8 under the label %s as UTF-8',
    async (label) => {
      expect(await nameFrom(Buffer.from, `; charset=${label}`)).toBe('Zoë')
    },
  )

  test('reads Latin-1 by its label or by the charset option, and refuses it as ASCII', async () => {
    expect(await nameFrom(latin1, '; charset=ISO-8859-1')).toBe('Zoë')
    expect(await nameFrom(latin1, '', {}, { charset: 'windows-1252' })).toBe('Zoë')
    expect(await nameFrom(latin1, '; charset=us-ascii')).toBe('BODY_INVALID_TEXT')
  })

  test('takes UTF-8, a mark and a label over the charset option', async () => {
    const plugin = { charset: 'koi8-r' }
    expect(await nameFrom(Buffer.from, '', {}, plugin)).toBe('Zoë')
    expect(await nameFrom((written) => Buffer.from(`\ufeff${written}`, 'utf16le'), '', {}, plugin)).toBe('Zoë')
    expect(await nameFrom(latin1, '; charset=latin1', {}, plugin)).toBe('Zoë')
  })

  test('takes UTF-16 from the charset option', async () => {
    for (const encoding of ['utf16le', 'utf8']) {
      expect(await nameFrom((written) => Buffer.from(written, encoding), '', {}, { charset: 'utf-16le' })).toBe('Zoë')
    }
  })

  test('takes an unknown label for UTF-8 only where Fastify alone or a JSON reader would', async () => {
    const isLenient = /json|parser/i.test(way)
    expect(await nameFrom(Buffer.from, '; charset=null')).toBe(isLenient ? 'Zoë' : 'BODY_UNSUPPORTED_CHARSET')
    if (/json/i.test(way)) expect(await nameFrom(latin1, '; charset=null')).toBe('BODY_UNSUPPORTED_CHARSET')
  })

  test.each(['UTF-8', 'none', 'binary', '8bit', 'iso-8859-1'])(
    'takes a Content-Encoding of %s for none',
    async (name) => {
      expect(await nameFrom(Buffer.from, '', { 'content-encoding': name })).toBe('Zoë')
    },
  )

  test('undoes gzip, under the limit', async () => {
    const zipped = (written) => gzipSync(latin1(written))
    const nameOf = (count) => nameFrom(zipped, '; charset=latin1', GZIP, { limit: KB }, 'é'.repeat(count))
    const room = KB - write('').length
    expect([await nameOf(room), await nameOf(room + 1)]).toEqual(['é'.repeat(room), 'BODY_TOO_LARGE'])
  })
})

test('a form is undone for @fastify/formbody, and other buffer parsers get the bytes as sent', async () => {
  const { send } = await serve(
    async (app) => {
      await app.register(formbody)
      app.addContentTypeParser('a/b', { parseAs: 'buffer' }, asIs).post('/', async ({ body }) => body)
    },
    { plugin: { limit: 100 } },
  )
  const sent = (type, plain) => send({ headers: { 'content-type': type, ...GZIP }, body: gzipSync(plain) })
  expect((await sent(FORM, 'n=Zo%C3%AB')).json).toEqual({ n: 'Zoë' })
  expect((await sent(FORM, 'n'.repeat(101))).json.code).toBe('BODY_TOO_LARGE')
  expect((await sent('a/b', 'n')).body).toEqual(gzipSync('n'))
})

test("without a label, a user's string parser gets what it gets on Fastify alone", async () => {
  const parser = (_request, body, done) => done(null, [body])
  const { send } = await serve((app) =>
    app.addContentTypeParser('a/b', { parseAs: 'string' }, parser).post('/', async ({ body }) => body),
  )
  const body = Buffer.of(0xef, 0xbb, 0xbf, 0xeb)
  expect((await send({ headers: { 'content-type': 'a/b' }, body })).json).toEqual(['\ufeff\ufffd'])
})

test('the charset option of a route reads a form as a payment notice sends it', async () => {
  const route = { config: { body: { parse: false, charset: 'windows-1252' } } }
  const { send } = await serve((app) => app.post('/', route, async ({ content }) => [...(await content.form())]))
  expect((await send({ body: 'n=Zo%EB&m=%C3%A9\r\n' })).json).toEqual([
    ['n', 'Zoë'],
    ['m', 'Ã©'],
  ])
})

describe.each(['onRequest', 'preParsing'])('a header that an %s hook mends counts', (hook) => {
  test.each([
    ['in place', (request) => Object.assign(request.headers, JSON_TYPE) && delete request.headers['content-encoding']],
    [
      'by the setter',
      (request) => Object.assign(request, { headers: { ...JSON_TYPE, 'content-encoding': undefined } }),
    ],
  ])('%s, even after a read', async (_name, mend) => {
    const onHook = async (request) => {
      expect(await outcome(request.content.text())).toBe('BODY_INVALID_ENCODING')
      mend(request)
    }
    const { send } = await serve((app) =>
      app.post('/', { [hook]: onHook }, async ({ body, content }) => [body, await content.json()]),
    )
    const headers = { 'content-type': 'text/plain; charset=koi8-r', ...GZIP }
    expect((await send({ headers, body: '"é"' })).json).toEqual(['é', 'é'])
  })
})

test.each([{}, { cache: false }])('with allowEmpty and %j, gzip of nothing is no body', async (options) => {
  const { send } = await serve((app) => app.post('/', async ({ body }) => ({ body })), {
    plugin: { allowEmpty: true, ...options },
  })
  const sent = async (plain) => (await send({ headers: { ...JSON_TYPE, ...GZIP }, body: gzipSync(plain) })).json
  expect([await sent(''), await sent('1')]).toEqual([{}, { body: 1 }])
})

test('a Transfer-Encoding under chunked is refused by name', async () => {
  const wire = await (await serve((app) => app.post('/', STREAMED, ({ content }) => content.bytes()))).connect()
  wire.write(head('POST /', { 'transfer-encoding': 'gzip, chunked' }) + chunk('zipped') + chunk(''))
  await wire.ended
  expect([wire.statuses, wire.text]).toEqual([[415], expect.stringContaining('Transfer-Encoding \\"gzip\\"')])
})

test.each([
  [503, 503],
  ['503', 400],
  [200, 400],
])('a preParsing stream that fails with status %j gives %i', async (statusCode, status) => {
  const preParsing = async () =>
    new PassThrough({
      read() {
        this.destroy(Object.assign(new Error('No'), { statusCode }))
      },
    })
  const { send } = await serve((app) => app.post('/', { preParsing }, async () => 'ok'))
  expect((await send({ headers: JSON_TYPE, body: '1' })).status).toBe(status)
})

describe.each(PROTOCOLS)('over %s, what already reads request.raw has had its end before the handler', (protocol) => {
  const json = (size) => ({ headers: JSON_TYPE, body: jsonOf(size) })

  test.each([{}, { cache: false }])('fastify-raw-body with runFirst, with %j', async (plugin) => {
    const { send } = await serve(
      async (app) =>
        (await app.register(rawBody, { runFirst: true })).post('/', async (request) => [
          request.rawBody.length,
          request.body.a.length,
        ]),
      { protocol, plugin },
    )
    for (const size of [10, 300 * KB]) expect((await send(json(size))).json).toEqual([size, size - 8])
  })

  test('a loop over it, though not one that has stopped', async () => {
    const onRequest = async (request) => {
      if (request.query.peek) request.raw.on('readable', () => {})
      else text(request.raw).then((seen) => Object.assign(request, { seen }))
    }
    const { send } = await serve((app) => app.post('/', { onRequest }, async ({ seen }) => [seen?.length]), {
      protocol,
    })
    expect((await send(json(300 * KB))).json).toEqual([300 * KB])
    expect((await send({ ...json(10), path: '/?peek=1' })).json).toEqual([null])
  })
})
