import { PassThrough, Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import awsLambda from '@fastify/aws-lambda'
import compress from '@fastify/compress'
import multipart from '@fastify/multipart'
import { expect, test } from 'vitest'
import { noise, outcome, sha256, signal } from '../../support/bytes.js'
import { JSON_TYPE } from '../../support/clients.js'
import { STREAMED, serve } from '../../support/serve.js'

const routes = (app) =>
  app
    .post('/', async ({ body, content }) => ({ body, hash: sha256(await content.raw.bytes()) }))
    .post('/frame', STREAMED, (request, reply) => reply.sendPrefixed((size) => `${size}:`, request.content))

test.each([
  [{ headers: { ...JSON_TYPE, 'content-length': 9 } }, 'BODY_TRUNCATED'],
  [{ headers: { ...JSON_TYPE, 'content-length': 2 } }, 'BODY_LENGTH_MISMATCH'],
  [{ headers: { ...JSON_TYPE, 'content-length': 2 }, payload: '1'.repeat(101) }, 'BODY_TOO_LARGE'],
])('inject with %j gives %s', async (options, code) => {
  const { app } = await serve(routes, { plugin: { limit: 100 } })
  const response = await app.inject({ method: 'POST', url: '/', payload: '1234', ...options })
  expect([response.statusCode, response.json().code]).toEqual([400, code])
})

test('a payload stream may give strings, slowly', async () => {
  const { app } = await serve(routes)
  const payload = new PassThrough({ encoding: 'utf8' })
  const responding = app.inject({ method: 'POST', url: '/', headers: JSON_TYPE, payload })
  for (const piece of ['["', 'é', '"]']) await new Promise((resolve) => setImmediate(resolve, payload.write(piece)))
  payload.end()
  expect((await responding).json().body).toEqual(['é'])
})

test('a payload stream that fails is a cut body', async () => {
  const [started, result] = [signal(), signal()]
  const { app } = await serve((app) =>
    app.post('/', STREAMED, async (request) => {
      started.resolve()
      result.resolve(await outcome(request.content.bytes()))
    }),
  )
  const payload = new PassThrough()
  const responding = outcome(app.inject({ method: 'POST', url: '/', payload }))
  await started
  payload.destroy(new Error('Gone'))
  expect([await result, await responding]).toEqual(['BODY_TRUNCATED', 'Gone'])
})

test('it works under @fastify/aws-lambda', async () => {
  let handler: ReturnType<typeof awsLambda>
  await serve(routes, {
    plugin: { limit: 100 },
    before: (app) => {
      handler = awsLambda(app)
    },
  })
  const call = (path, body, isBase64Encoded = false) =>
    handler({ httpMethod: 'POST', path, headers: JSON_TYPE, body, isBase64Encoded }, {})
  expect(JSON.parse((await call('/', '{ "é": 1 }')).body)).toEqual({ body: { é: 1 }, hash: sha256('{ "é": 1 }') })
  expect((await call('/frame', Buffer.from('héllo').toString('base64'), true)).body).toBe('6:héllo')
  expect((await call('/frame', noise(101).toString('base64'), true)).statusCode).toBe(400)
})

test('a payload of plain Uint8Arrays is bytes, for every reader', async () => {
  const { app } = await serve((app) =>
    app.post('/', async ({ body, content, raw }) => [body, await content.text(), await text(raw)]),
  )
  for (const pieces of [['héllo'], ['hé', 'llo']]) {
    const payload = Readable.from(pieces.map((piece) => new TextEncoder().encode(piece)))
    const response = await app.inject({ method: 'POST', url: '/', headers: { 'content-type': 'text/plain' }, payload })
    expect(response.json()).toEqual(Array(3).fill('héllo'))
  }
})

test('a FormData payload reaches multipart', async () => {
  const { app } = await serve((app) =>
    app.register(multipart).post('/', async (request) => (await request.file()).toBuffer()),
  )
  const payload = new FormData()
  payload.append('file', new Blob(['hello']), 'a.txt')
  expect((await app.inject({ method: 'POST', url: '/', payload })).body).toBe('hello')
})

test('an error that is raised on the request stream stays as it was', async () => {
  const slowDown = Object.assign(new Error('Slow down'), { statusCode: 429 })
  const { app } = await serve((app) =>
    routes(app).addHook(
      'preParsing',
      async ({ raw, query }) => void (query.raise && setImmediate(() => raw.emit('error', slowDown))),
    ),
  )
  const inject = async (options) =>
    (await app.inject({ method: 'POST', url: '/', headers: JSON_TYPE, ...options })).json()
  expect(await inject({ payload: '1', simulate: { error: true } })).toMatchObject({
    statusCode: 400,
    message: 'Simulated',
  })
  expect(await inject({ url: '/?raise=1', payload: new PassThrough() })).toMatchObject({
    statusCode: 429,
    message: 'Slow down',
  })
})

test('a streamed body that @fastify/compress cannot undo gives 400', async () => {
  const { app } = await serve((app) => app.register(compress).after(() => routes(app)))
  const headers = { ...JSON_TYPE, 'content-encoding': 'gzip' }
  for (const pieces of [['not gzip'], Array(50).fill(noise(9999))]) {
    expect((await app.inject({ method: 'POST', url: '/', headers, payload: Readable.from(pieces) })).statusCode).toBe(
      400,
    )
  }
})
