import { readdir, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import multipart from '@fastify/multipart'
import from from '@fastify/reply-from'
import swagger from '@fastify/swagger'
import { serializerCompiler, validatorCompiler } from 'fastify-type-provider-zod'
import iconv from 'iconv-lite'
import { Type } from 'typebox'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { hashAll, KB, MB, MULTIPART, noise, outcome, sha256, signal } from '../../support/bytes.js'
import { head, JSON_TYPE } from '../../support/clients.js'
import { field, file, formOf, randomForm, summaryFrom, summaryOf } from '../../support/forms.js'
import { temporaryDirectory } from '../../support/process.js'
import { randomFor } from '../../support/random.js'
import { CACHED, eventually, PROTOCOLS, STREAMED, serve, serveUpstream } from '../../support/serve.js'

const Profile = Type.Object({ name: Type.String(), age: Type.Integer(), photo: Type.String({ format: 'binary' }) })
const FORM = { config: { body: { limit: '20mb', multipart: true } } }
const PHOTO = noise(3 * MB)
const PROFILE = formOf(file('photo', 'me.png', PHOTO), field('name', 'Zoë'), field('age', '42'))
const form = (body, more = {}) => ({ headers: MULTIPART, body, ...more })
const echo = async ({ body }) => ({ body })

describe.each(PROTOCOLS)('over %s', (protocol) => {
  const setting = { protocol, plugin: { limit: '20mb' } }

  test.each([false, true])(
    'fields that follow a file are validated, and the file is saved, chunked: %s',
    async (chunked) => {
      const dir = await temporaryDirectory()
      const { send, app } = await serve(
        (app) =>
          app.post('/', { ...FORM, schema: { body: Profile } }, async ({ body, content }) => {
            const saved = await (await content.file('photo')).content.saveTo(join(dir, 'a'))
            return { ...body, ...saved, files: app.bodyReader.stats().openFiles }
          }),
        setting,
      )
      expect((await send(form(PROFILE, { chunked }))).json).toEqual({
        name: 'Zoë',
        age: 42,
        photo: 'me.png',
        size: 3 * MB,
        files: 1,
      })
      expect(sha256(await readFile(join(dir, 'a')))).toBe(sha256(PHOTO))
      const empty = formOf(file('photo', '', ''), field('name', 'a'), field('age', '1'))
      expect((await send(form(empty))).json.message).toContain("required property 'photo'")
      expect(app.bodyReader.stats().rejected).toEqual({})
    },
  )

  test('an uncached form gives what a cached one gives', async () => {
    const { send } = await serve((app) => app.post('/', STREAMED, ({ content }) => summaryOf(content)), setting)
    for (let index = 0; index < 25; index++) {
      const random = randomFor('uncached', index)
      const body = await randomForm(random)
      expect((await send(form(body, { chunked: 5 + random.below(900) }))).text).toBe(
        JSON.stringify(await summaryFrom(body)),
      )
    }
  })

  test('an uncached part streams with nothing stored, and one that was passed cannot be read', async () => {
    const handler = async ({ content, server }) => {
      const [parts, results] = [[], []]
      for await (const part of content.parts()) {
        parts.push(part)
        if (part.name === 'read')
          results.push(await hashAll(part.content.stream()), await outcome(part.content.bytes()))
        if (part.name === 'half') await part.content.reader().read(1)
        if (part.name === 'racing') results.push(outcome(part.content.bytes()))
      }
      const late = await Promise.all([...results, outcome(parts[0].content.text())])
      return [...late, server.bodyReader.stats().openFiles]
    }
    const { send } = await serve((app) => app.post('/', STREAMED, handler), setting)
    const body = formOf(field('unread', 'a'), ...['half', 'read', 'racing'].map((name) => file(name, 'f', PHOTO)))
    expect((await send(form(body, { chunked: true }))).json).toEqual([
      sha256(PHOTO),
      ...Array(3).fill('BODY_CONSUMED'),
      0,
    ])
  })

  test('an uncached file can be the response', async () => {
    const handler = async ({ content }, reply) => reply.sendParts((await content.file('photo')).content)
    const { send } = await serve((app) => app.post('/', STREAMED, handler), setting)
    expect(sha256((await send(form(PROFILE))).body)).toBe(sha256(PHOTO))
  })

  test.each([STREAMED, CACHED, FORM])('a file that is cut or too large is never saved, under %j', async (options) => {
    const dir = await temporaryDirectory()
    const handler = async ({ content }) => {
      for await (const part of content.parts({ partLimit: '4mb' })) await part.content.saveTo(join(dir, 'a'))
    }
    const { send } = await serve((app) => app.post('/', options, handler), setting)
    expect((await send(form(PROFILE.subarray(0, 2 * MB)))).json.code).toBe('BODY_TRUNCATED')
    expect((await send(form(formOf(file('a', 'a', noise(5 * MB)))))).json.code).toBe('BODY_TOO_LARGE')
    expect(await readdir(dir)).toEqual([])
  })
})

test('a client that leaves in the middle of a file leaves nothing behind', async () => {
  const [dir, failed] = [await temporaryDirectory(), signal()]
  const handler = async ({ content }) =>
    failed.resolve(await outcome((await content.file('photo')).content.saveTo(join(dir, 'a'))))
  const wire = await (await serve((app) => app.post('/', STREAMED, handler), { plugin: { limit: '9mb' } })).connect()
  await wire.write(head('POST /', { ...MULTIPART, 'content-length': PROFILE.length }))
  await wire.write(PROFILE.subarray(0, MB))
  await eventually(async () => expect(await readdir(dir)).toHaveLength(1))
  wire.socket.destroy()
  expect([await failed, await readdir(dir)]).toEqual(['BODY_TRUNCATED', []])
})

test('a name that repeats gives an array, and no name is special', async () => {
  const handler = async ({ body }) => [Object.entries(body), Object.getPrototypeOf(body), 'x' in {}]
  const { send } = await serve((app) => app.post('/', FORM, handler))
  const names = ['__proto__', '__proto__', '__proto__', 'constructor', '__proto__[x]']
  const fields = [
    ['__proto__', ['0', '1', '2']],
    ['constructor', '3'],
    ['__proto__[x]', '4'],
  ]
  expect((await send(form(formOf(...names.map((name, at) => field(name, String(at))))))).json).toEqual([
    fields,
    null,
    false,
  ])
})

test('one charset holds for all fields, wherever it is named', async () => {
  const { send } = await serve((app) =>
    app.post('/', FORM, echo).post('/gbk', { config: { body: { multipart: true, charset: 'gbk' } } }, echo),
  )
  const fields = [field('a', '女'), field('姓名', '张伟')].map((part) => part.map((text) => iconv.encode(text, 'gbk')))
  expect((await send(form(formOf(...fields, field('_charset_', 'GBK'))))).json.body).toMatchObject({
    a: '女',
    姓名: '张伟',
  })
  expect((await send(form(formOf(...fields), { path: '/gbk' }))).json.body).toEqual({ a: '女', 姓名: '张伟' })
  expect((await send(form(formOf(field('a', fields[1][1]))))).json).toMatchObject({
    code: 'BODY_INVALID_TEXT',
    message: expect.stringContaining('field at index 0'),
  })
})

test("the option's limits hold, with the route's status, and are those of parts() too", async () => {
  const body = { multipart: { maxParts: 1500, partLimit: '2mb' }, limitStatus: 413, limit: '9mb' }
  const { send } = await serve((app) =>
    app.post('/', { config: { body } }, async ({ content }) => (await summaryOf(content)).length),
  )
  const many = (count) => formOf(...Array(count).fill(field('a', 'b')))
  const bodies = [many(1501), PROFILE, formOf(field('a', 'x'.repeat(MB)), field('b', 'x'))]
  for (const refused of bodies)
    expect((await send(form(refused))).json).toMatchObject({ statusCode: 413, code: 'BODY_TOO_LARGE' })
  expect([(await send(form(many(1500)))).json, (await send(form(formOf(field('a', 'x'.repeat(MB)))))).json]).toEqual([
    1500, 1,
  ])
})

test("as a default it passes over streamed routes, and a route's own option overrides such defaults", async () => {
  const routes = { '/a': {}, '/b': { parse: false }, '/c': { cache: false }, '/d': { multipart: false } }
  const { send } = await serve(
    async (app) => {
      for (const [path, body] of Object.entries(routes)) app.post(path, { config: { body } }, echo)
      await app.register(async (scope) => {
        await scope.register((await import('fastify-body-reader')).default, { parse: false, cache: false })
        scope.post('/e', echo).post('/f', { ...FORM, schema: { body: Type.Object({ a: Type.Integer() }) } }, echo)
      })
    },
    { plugin: { multipart: true } },
  )
  const results = []
  for (const path of 'abcdef') {
    const { status, json } = await send(form(formOf(field('a', '1')), { path: `/${path}` }))
    results.push(json.body?.a ?? status)
  }
  expect(results).toEqual(['1', 200, 415, 415, 200, 1])
  expect((await send({ path: '/f', headers: JSON_TYPE, body: '{"a":2}' })).json).toEqual({ body: { a: 2 } })
})

test.each([{ parse: false }, { cache: false }, { multipart: 'yes' }, { multipart: { fileSize: 1 } }])(
  'beside %j it stops start-up',
  async (body) => {
    await expect(
      serve((app) => app.post('/', { config: { body: { multipart: true, ...body } } }, echo)),
    ).rejects.toThrow('config.body.multipart')
  },
)

test('an empty body is no form, unless allowEmpty is set', async () => {
  const { send } = await serve((app) =>
    app.post('/', FORM, echo).post('/may', { config: { body: { multipart: true, allowEmpty: true } } }, echo),
  )
  for (const chunked of [false, true]) {
    expect([
      (await send(form('', { chunked }))).json.code,
      (await send(form('', { chunked, path: '/may' }))).json,
    ]).toEqual(['BODY_TRUNCATED', {}])
  }
  expect((await send(form(formOf()))).json).toEqual({ body: {} })
})

test('a form never passes a schema.body.content unchecked', async () => {
  const by = (type) => ({ ...FORM, schema: { body: { content: { [type]: { schema: Profile } } } } })
  const { send } = await serve((app) =>
    app.post('/json', by('application/json'), echo).post('/', by('multipart/form-data'), echo),
  )
  const bad = formOf(field('name', 'a'))
  expect(await send(form(bad, { path: '/json' }))).toMatchObject({
    status: 415,
    headers: { accept: 'application/json' },
  })
  expect([(await send(form(bad))).status, (await send(form(PROFILE))).status]).toEqual([400, 200])
  expect([400, 415]).toContain(
    (await send({ body: bad, headers: { 'content-type': 'Multipart/Form-Data ; boundary=edge' } })).status,
  )
})

test('receiving a form takes no share of admission, and reading a file whole takes its size', async () => {
  const handler = async ({ content, server }) => {
    const before = server.bodyReader.stats().admittedBytes
    await (await content.file('photo')).content.bytes()
    return [before, server.bodyReader.stats().admittedBytes]
  }
  const { send } = await serve((app) => app.post('/', FORM, handler), { plugin: { admission: { memory: 1 } } })
  expect((await send(form(PROFILE))).json).toEqual([0, PHOTO.length])
})

describe('beside', () => {
  test('@fastify/multipart, that keeps every other route', async () => {
    const { send } = await serve(async (app) => {
      await app.register(multipart)
      app.post('/', FORM, echo).post('/theirs', async (request) => (await request.file()).toBuffer())
    })
    const body = formOf(file('f', 'f.txt', 'bytes'))
    expect([(await send(form(body))).json.body, (await send(form(body, { path: '/theirs' }))).text]).toEqual([
      { f: 'f.txt' },
      'bytes',
    ])
  })

  test.each([false, true])('@fastify/compress (%s), a compressed form is read', async (isThere) => {
    const { send } = await serve(async (app) => {
      if (isThere) await app.register(compress)
      app.post('/', FORM, async ({ body, content }) => [body.age, await hashAll((await content.file('photo')).content)])
    })
    const headers = { ...MULTIPART, 'content-encoding': 'gzip' }
    expect((await send({ headers, body: gzipSync(PROFILE) })).json).toEqual(['42', sha256(PHOTO)])
  })

  test('@fastify/reply-from, the form goes on as it was sent', async () => {
    const base = await serveUpstream(async (request, response) =>
      response.end(`${request.headers['content-type']} ${sha256(await buffer(request))}`),
    )
    const { send } = await serve(async (app) =>
      (await app.register(from, { base })).post('/', FORM, (_request, reply) => reply.from('/')),
    )
    expect((await send(form(PROFILE))).text).toBe(`${MULTIPART['content-type']} ${sha256(PROFILE)}`)
  })

  test('@fastify/swagger, a file is described as one', async () => {
    const { app } = await serve(async (app) => {
      await app.register(swagger, { openapi: {} })
      app.post('/', { ...FORM, schema: { consumes: ['multipart/form-data'], body: Profile } }, echo)
    })
    const { schema } = app.swagger().paths['/'].post.requestBody.content['multipart/form-data']
    expect(schema.properties.photo).toEqual({ type: 'string', format: 'binary' })
  })

  test('Zod, the fields are checked and converted', async () => {
    const schema = { body: z.object({ age: z.coerce.number(), photo: z.string() }) }
    const { send } = await serve((app) =>
      app
        .setValidatorCompiler(validatorCompiler)
        .setSerializerCompiler(serializerCompiler)
        .post('/', { ...FORM, schema }, echo),
    )
    expect((await send(form(PROFILE))).json.body).toEqual({ age: 42, photo: 'me.png' })
    expect((await send(form(formOf(field('age', '1'), field('x', 'x'.repeat(KB)))))).status).toBe(400)
  })
})
