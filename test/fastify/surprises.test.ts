import swagger from '@fastify/swagger'
import { Content, Reader } from 'fastify-body-reader'
import fastifyPlugin from 'fastify-plugin'
import { describe, expect, test, vi } from 'vitest'
import { collect, cut, KB, MB, noise } from '../support/bytes.js'
import { JSON_TYPE } from '../support/clients.js'
import { generate } from '../support/readers.js'
import { CACHED, STREAMED, serve } from '../support/serve.js'

const ok = async () => 'ok'

test("a later onRoute hook sees the handler's own length", async () => {
  const lengths = []
  await serve((app) => {
    app.addHook('onRoute', ({ handler }) => void lengths.push(handler.length))
    app.post('/two', (_request, reply) => reply.send()).post('/none', ok)
  })
  expect(lengths).toEqual([2, 0])
})

test('inside the scope of another installed copy, the error says that there are two', async () => {
  vi.resetModules()
  const [other, { signedBy }] = [await import('fastify-body-reader'), await import('fastify-body-reader/webhooks')]
  const { send } = await serve((app) =>
    app.register(async (scope) => {
      await scope.register(other.default, { form: true })
      scope.post('/signed', { onRequest: signedBy('github', 'secret') }, ok)
      scope.post('/form', { attachValidation: true }, async (request) => String(other.submissionOf(request).fields))
    }),
  )
  for (const path of ['/signed', '/form']) {
    const answer = await send({ path, headers: { 'content-type': 'application/x-www-form-urlencoded' }, body: 'a=1' })
    expect(answer.json).toMatchObject({ statusCode: 500, message: expect.stringContaining('Two copies') })
  }
})

test("a reader's position counts the strings that sendParts has sent", async () => {
  const readers = [Reader.from(generate(['é', '\ud83d', '\ude00'])), Reader.from(generate(['ab', Buffer.of(1), 'c']))]
  const { send } = await serve((app) => app.post('/', (_request, reply) => reply.sendParts(...readers)))
  expect([(await send()).text, readers.map(({ position }) => position)]).toEqual(['é😀ab\x01c', [6, 4]])
})

test("beside @fastify/middie, an app's own error body is left as it is", async () => {
  const { send } = await serve(async (app) => {
    await app.register(fastifyPlugin(async () => {}, { name: '@fastify/middie' }))
    app.setErrorHandler(({ statusCode, message }, _request, reply) => reply.send({ statusCode, message }))
    app.post('/', { config: { body: { limit: 1 } } }, ok)
  })
  expect(Object.keys((await send({ headers: JSON_TYPE, body: '{}' })).json)).toEqual(['statusCode', 'message'])
})

test.each(['before', 'after'])("@fastify/swagger, registered %s the plugin, names a route's types", async (order) => {
  const register = (app) => app.register(swagger, { openapi: {} })
  const config = { body: { types: ['multipart/form-data'], form: true } }
  const body = { type: 'object', properties: { a: { type: 'string' } } }
  const { app } = await serve(
    async (app) => {
      if (order === 'after') await register(app)
      app.post('/', { config, schema: { body } }, ok)
      app.post('/own', { config, schema: { body, consumes: ['x/own'] } }, ok)
    },
    order === 'before' ? { before: register } : {},
  )
  const typesOf = (path) => Object.keys(app.swagger().paths[path].post.requestBody.content)
  expect([typesOf('/'), typesOf('/own')]).toEqual([['multipart/form-data'], ['x/own']])
})

test('a body that can never fit gets no Retry-After, and start-up warns once', async () => {
  const { send, logs } = await serve(
    (app) => {
      app.post('/streamed', STREAMED, ok)
      for (const path of ['/', '/other']) app.post(path, CACHED, ({ content }) => content.bytes())
    },
    { plugin: { limit: '2mb', spool: { threshold: 0, disk: '100kb' } } },
  )
  expect(logs.map(({ msg }) => msg)).toEqual([expect.stringMatching(/POST \/ caches .* spool\.disk is 102400/)])
  for (const chunked of [false, true]) {
    const { status, headers } = await send({ body: noise(MB), chunked })
    expect([status, headers['retry-after']]).toEqual([503, undefined])
  }
})

test.each([
  [1, 'limitBody'],
  [MB, 'config.body.limit'],
])('after limitBody(%i), the log of a refusal names %s', async (limit, name) => {
  const route = { config: { body: { limit: KB } }, onRequest: async (request) => request.limitBody(limit) }
  const { send, logs } = await serve((app) => app.post('/', route, ok))
  await send({ headers: JSON_TYPE, body: noise(limit === 1 ? 2 : 2 * KB) })
  expect(logs.map(({ advice }) => advice)).toEqual([expect.stringContaining(name)])
})

describe('XML', () => {
  const declaring = (name, bytes) => Buffer.concat([Buffer.from(`<?xml version='1.0' encoding="${name}"?>\n`), bytes])
  const LATIN2 = Buffer.of(0xb3, 0xf3, 0x64, 0xbc)
  const CASES = [
    ['text/xml', undefined, declaring('ISO-8859-2', LATIN2), 'łódź'],
    ['application/soap+xml', 'windows-1252', declaring('iso-8859-2', LATIN2), 'łódź'],
    ['text/xml; charset=windows-1252', undefined, declaring('ISO-8859-2', LATIN2), '³ód¼'],
    ['text/xml', undefined, declaring('ISO-8859-2', Buffer.from('łódź')), 'łódź'],
    ['text/xml', undefined, declaring('klingon', Buffer.from('łódź')), 'łódź'],
    ['text/plain', 'windows-1252', declaring('ISO-8859-2', LATIN2), '³ód¼'],
  ]

  test.each(CASES)(
    'as %s, under the charset %s, is read alike in every way (%#)',
    async (type, charset, body, text) => {
      await using content = Content.from(body, { type, charset })
      const inPieces = () => Reader.from(cut(body, 1), { type, charset })
      const texts = [await content.text(), (await collect(inPieces().textStream())).join('')]
      expect(texts.map((whole) => whole.split('\n')[1])).toEqual([text, text])
      expect((await collect(inPieces().lines()))[1]).toBe(text)
      expect([await content.bytes(), await content.bytes()]).toEqual([body, body])
    },
  )

  test("reaches the app's parser as declared, and an unknown charset gets 415", async () => {
    const { send } = await serve((app) => {
      app.addContentTypeParser('text/xml', { parseAs: 'string' }, async (_request, text) => text)
      app.post('/', async ({ body }) => body)
      app.post('/text', { config: { body: { parse: false, charset: 'windows-1252' } } }, ({ content }) =>
        content.text(),
      )
    })
    const headers = { 'content-type': 'text/xml' }
    expect((await send({ headers, body: declaring('ISO-8859-2', LATIN2) })).text).toContain('łódź')
    expect((await send({ path: '/text', headers, body: declaring('klingon', LATIN2) })).status).toBe(415)
  })
})

test('a body that is labelled gzip and is not is told so', async () => {
  const { send } = await serve((app) => app.post('/', ok))
  const { json } = await send({ headers: { ...JSON_TYPE, 'content-encoding': 'gzip' }, body: '{}' })
  expect(json).toMatchObject({ code: 'BODY_INVALID_ENCODING', message: expect.stringContaining('is not gzip') })
})
