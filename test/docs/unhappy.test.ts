import { createHmac, generateKeyPairSync, sign } from 'node:crypto'
import { once } from 'node:events'
import { readdir } from 'node:fs/promises'
import { buffer } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import { parse } from 'content-disposition'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { KB, MB, MULTIPART, noise, outcome, signal } from '../support/bytes.js'
import { head, JSON_TYPE } from '../support/clients.js'
import { PNG } from '../support/files.js'
import { field, file, formOf } from '../support/forms.js'
import { freePort, temporaryDirectory } from '../support/process.js'
import { runSnippet, serveGuide, withRecipe } from '../support/readme.js'
import { eventually, STREAMED, serve, serveUpstream } from '../support/serve.js'

// The manual's code with bad input, a neighbour that fails, and a client that leaves.

const broken = () => Promise.reject(new Error('The neighbour broke'))

async function guide(page) {
  const { url, app } = await serveGuide(page)
  const post = async (path, body, headers = {}) => {
    const response = await fetch(url + path, { method: 'POST', body, headers, duplex: 'half' })
    return { status: response.status, ...(await response.json()) }
  }
  return { url, post, app }
}

/** A body that breaks off once `when` has resolved. */
async function* leaving(start, when) {
  yield start
  await when()
  throw new Error('The client left')
}

test('the form guide saves nothing of a form with one bad photo, or of JSON', async () => {
  const { post } = await guide('take-a-form')
  const parts = [field('title', 'a'), field('address.city', 'b'), file('photos', '../a.png', PNG)]
  expect(await post('/listings', formOf(...parts, file('photos', 'b.png', 'text')), MULTIPART)).toMatchObject({
    status: 415,
  })
  expect(await post('/listings', formOf(...parts).subarray(0, -9), MULTIPART)).toMatchObject({ code: 'BODY_TRUNCATED' })
  expect(await post('/listings', '{"title":"a","address":{"city":"b"},"photos":["a"]}', JSON_TYPE)).toMatchObject({
    status: 415,
  })
  expect(await readdir('photos')).toEqual([])
  expect([(await post('/listings', formOf(...parts), MULTIPART)).photos, (await readdir('photos')).length]).toEqual([
    ['a.png'],
    1,
  ])
})

test('the upload guide keeps no file of a client that leaves', async () => {
  const { post } = await guide('stream-an-upload')
  const begun = () => eventually(async () => expect(await readdir('uploads')).toHaveLength(1))
  await expect(post('/uploads', leaving(noise(MB), begun), { 'content-type': 'image/png' })).rejects.toThrow()
  await eventually(async () => expect(await readdir('uploads')).toEqual([]))
})

test('the import guide gives up on a file of bad rows, and refuses gzipped commas', async () => {
  const { post } = await guide('import')
  expect(await post('/orders/csv', `id,total\n${'x,y\n'.repeat(9999)}`)).toMatchObject({
    status: 400,
    message: expect.stringContaining('Line 1002'),
  })
  expect(await post('/orders/csv', gzipSync(','.repeat(40 * MB)), { 'content-encoding': 'gzip' })).toMatchObject({
    code: 'BODY_INVALID_CSV',
  })
  expect(await post('/orders/items', '[{"id":1,"total":1},')).toMatchObject({ code: 'BODY_INVALID_JSON' })
})

test("the webhook guide takes GitHub's form and its JSON, and only if they are signed", async () => {
  vi.stubEnv('WEBHOOK_SECRET', 'secret')
  const { post } = await guide('check-a-webhook')
  const deliver = (type, body, key = 'secret') =>
    post('/github', body, {
      'content-type': type,
      'x-hub-signature-256': `sha256=${createHmac('sha256', key).update(body).digest('hex')}`,
    })
  const [FORM, event] = ['application/x-www-form-urlencoded', { zen: 'é'.repeat(MB) }]
  const form = String(new URLSearchParams({ payload: JSON.stringify(event) }))
  expect([
    (await deliver(FORM, form)).received,
    (await deliver('application/json', JSON.stringify(event))).received,
  ]).toEqual([event, event])
  expect(
    [await deliver(FORM, form, 'a guess'), await deliver(FORM, 'payload={'), await deliver(FORM, 'a=1')].map(
      ({ status }) => status,
    ),
  ).toEqual([401, 400, 400])
})

test('the recipe for another vendor takes only its signature', async () => {
  const { publicKey, privateKey } = generateKeyPairSync('ed25519')
  vi.stubEnv('PUBLIC_KEY', Buffer.from(publicKey.export({ format: 'jwk' }).x, 'base64url').toString('hex'))
  const { send } = await withRecipe('check-a-webhook', 'Another vendor')
  const signed = {
    'x-signature-timestamp': '7',
    'x-signature-ed25519': sign(null, Buffer.from('7{}'), privateKey).toString('hex'),
  }
  const statusOf = async (headers, body = '{}') =>
    (await send({ path: '/discord', headers: { ...JSON_TYPE, ...headers }, body })).status
  expect([
    await statusOf(signed),
    await statusOf(signed, '[]'),
    await statusOf({}),
    await statusOf({ ...signed, 'x-signature-ed25519': 'zz' }),
  ]).toEqual([200, 401, 401, 401])
})

test('the proxy guide lets no bad call through, and survives its upstream', async () => {
  const upstream = vi.fn((request) => request.socket.destroy())
  vi.stubEnv('UPSTREAM', await serveUpstream(upstream))
  const { post } = await guide('proxy')
  expect([(await post('/', '{"method":1}')).status, (await post('/', '{')).status, upstream.mock.calls]).toEqual([
    400,
    400,
    [],
  ])
  expect((await post('/', '{"method":"a"}')).status).toBeGreaterThanOrEqual(500)
})

describe('the recipe that changes a field', () => {
  const start = (upstream) => withRecipe('proxy', 'Change a field or a part', { upstream })

  test('sets it in JSON and in a form, whatever the sender has put there', async () => {
    const { send } = await start(
      await serveUpstream((request, response) =>
        request.pipe(response.setHeader('content-type', request.headers['content-type'])),
      ),
    )
    const post = (headers, body) => send({ path: '/documents', headers, body })
    expect((await post({ ...JSON_TYPE, 'content-encoding': 'gzip' }, gzipSync('{"a":1,"owner":"eve"}'))).json).toEqual({
      a: 1,
      owner: 'ada',
    })
    const { headers, body } = await post(
      MULTIPART,
      formOf(field('owner', 'eve'), file('f', 'a.png', PNG), field('owner', 'eve')),
    )
    const form = await new Response(body, { headers }).formData()
    expect([form.getAll('owner'), await buffer(form.get('f').stream())]).toEqual([['ada'], PNG])
    expect([(await post(JSON_TYPE, '[1]')).status, (await post(JSON_TYPE, '{"id":9007199254740993}')).status]).toEqual([
      400, 400,
    ])
  })

  test('blames an upstream that is not there', async () => {
    const { send } = await start(`http://127.0.0.1:${await freePort()}`)
    expect((await send({ path: '/documents', headers: JSON_TYPE, body: '{}' })).status).toBe(502)
  })
})

test('the recipes for forward and download never pass a cut response for whole', async () => {
  const upstream = await serveUpstream((request, response) => {
    request
      .resume()
      .on('end', () => response.writeHead(200, { 'content-length': 99 }).write('[1,', () => response.destroy()))
  })
  const { send } = await withRecipe('undici', 'Forward a request', { upstream })
  expect(
    await send({ method: 'PUT', path: '/files', body: 'a' }).then(
      ({ status }) => status >= 500,
      () => true,
    ),
  ).toBe(true)
  const save = vi.fn()
  expect([await outcome(runSnippet('undici', 'Download a response', { upstream, save })), save.mock.calls]).toEqual([
    'BODY_TRUNCATED',
    [],
  ])
})

describe.each([
  ['Keep @fastify/multipart', '/photos'],
  ['Stream a form as it arrives', '/videos'],
])('"%s"', (heading, path) => {
  const body = formOf(file('f', 'a', noise(100 * KB)))

  test('fails with its store, and never calls a cut file the last', async () => {
    expect(
      (await (await withRecipe('take-a-form', heading, { putPart: broken })).send({ path, headers: MULTIPART, body }))
        .status,
    ).toBe(500)
    const putPart = vi.fn()
    const { connect, logs } = await withRecipe('take-a-form', heading, { putPart })
    const wire = await connect()
    wire.socket.end(
      Buffer.concat([
        Buffer.from(head(`POST ${path}`, { ...MULTIPART, 'content-length': body.length })),
        body.subarray(0, 9 * KB),
      ]),
    )
    await eventually(() => expect(logs.map(({ code }) => code)).toContain('BODY_TRUNCATED'))
    expect(putPart).not.toHaveBeenCalled()
  })
})

test('"Stream a form as it arrives" keeps a Buffer that has no filename', async () => {
  const putPart = vi.fn()
  const { send } = await withRecipe('take-a-form', 'Stream a form as it arrives', { putPart })
  await send({
    path: '/videos',
    headers: MULTIPART,
    body: formOf(field('f', PNG, '\r\nContent-Type: application/octet-stream')),
  })
  expect(putPart.mock.calls).toEqual([[PNG, true]])
})

test('a file goes back under a name that stays text, whatever its sender called it', async () => {
  const { send } = await withRecipe('take-a-form', 'Give a file back by its name')
  const { headers, text } = await send({
    path: '/copy',
    headers: MULTIPART,
    body: formOf(file('file', '日%22%0D%0AX: 1.html', '<p>')),
  })
  expect([parse(headers['content-disposition']), headers['content-type'], headers.x, text]).toMatchObject([
    { type: 'attachment', parameters: { filename: '日"\r\nX: 1.html' } },
    'application/octet-stream',
    undefined,
    '<p>',
  ])
})

test('server-sent events are live, and their listener goes with the client', async () => {
  const { connect, news, logs } = await withRecipe('export', 'Server-sent events')
  const wire = await connect()
  wire.write(head('GET /news'))
  await wire.until(': open')
  await eventually(() => expect(news.listenerCount('news')).toBe(1))
  news.emit('news', 'a\n\nb')
  await wire.until('data: "a\\n\\nb"\n\n')
  wire.socket.destroy()
  await eventually(() => expect(news.listenerCount('news')).toBe(0))
  expect(logs).toEqual([])
})

test('server-sent events do not keep the app from closing', async () => {
  const { connect, news, app } = await withRecipe('export', 'Server-sent events')
  const wire = await connect()
  wire.write(head('GET /news'))
  await wire.until(': open')
  await app.close()
  await eventually(() => expect(news.listenerCount('news')).toBe(0))
})

test('the metrics count the bytes of a client that leaves', async () => {
  const reading = signal()
  const { send, connect } = await withRecipe('recipes', 'Metrics', {}, (app) =>
    app.post('/', STREAMED, ({ content }) => reading.resolve() ?? content.text()),
  )
  const wire = await connect()
  wire.write(`${head('POST /', { 'content-length': 9 })}abc`)
  await reading
  wire.socket.end()
  await eventually(async () =>
    expect((await send({ method: 'GET', path: '/metrics' })).text).toContain('body_received_bytes_total 3\n'),
  )
})

test('closing waits for a background job, and one that fails is logged and lets go of its body', async () => {
  const [finish, order] = [signal(), []]
  const { app, send, logs } = await withRecipe('recipes', 'Use a body after the response', {
    runJob: () => finish.then(() => broken(order.push('job'))),
  })
  await send({ path: '/jobs', headers: JSON_TYPE, body: '1' })
  const closing = app.close().then(() => order.push('closed'))
  await once(app.server, 'close')
  setTimeout(finish.resolve, 20)
  await closing
  expect([order, logs[0].msg]).toEqual([['job', 'closed'], 'The neighbour broke'])
})

test('a client that leaves, even during an earlier hook, gives its place back', async () => {
  const arrived = vi.fn()
  const before = (app) =>
    app.addHook(
      'onRequest',
      async ({ url }, reply) => void (url === '/?early' && (await once(reply.raw, 'close', arrived()))),
    )
  const setup = async (app) => {
    await runSnippet('limit-a-route', 'One client and the disk', { app })
    app.post('/', STREAMED, ({ content }) => arrived() ?? content.text())
  }
  const { connect, send } = await serve(setup, { before })
  for (const [index, path] of ['/', '/?early'].flatMap((one) => Array(4).fill(one)).entries()) {
    const wire = await connect()
    wire.write(head(`POST ${path}`, { 'content-length': 9 }))
    await eventually(() => expect(arrived.mock.calls.length).toBeGreaterThan(index))
    wire.socket.end()
    await wire.ended
  }
  await eventually(async () => expect((await send({ body: 'a' })).text).toBe('a'))
})

test('on Lambda, a binary response is whole and an oversized body is refused', async () => {
  const app = Fastify()
  const { handler } = await runSnippet('recipes', 'Serverless', { app, bodyReader })
  app.post('/', STREAMED, ({ content }, reply) => reply.sendParts(content))
  const invoke = (bytes) =>
    handler({ httpMethod: 'POST', path: '/', headers: {}, body: bytes.toString('base64'), isBase64Encoded: true }, {})
  expect(await invoke(PNG)).toMatchObject({ body: PNG.toString('base64'), isBase64Encoded: true })
  expect((await invoke(noise(7 * MB))).statusCode).toBe(400)

  const headers = { 'content-encoding': 'gzip' }
  for (const bytes of [PNG, gzipSync(PNG)]) {
    const event = { httpMethod: 'POST', path: '/', headers, body: bytes.toString('base64'), isBase64Encoded: true }
    expect((await handler(event, {})).body).toBe(PNG.toString('base64'))
  }
})

test('the error handler rewords only a body that is too large', async () => {
  const { send } = await withRecipe('troubleshooting', 'Handle an error yourself')
  const post = (body) => send({ path: '/notes', headers: JSON_TYPE, body })
  expect(await post(noise(2 * MB))).toMatchObject({ status: 400, json: { message: 'The most is 1048576 bytes' } })
  expect(await post('{')).toMatchObject({ status: 400, json: { error: 'Bad Request' } })
})

test('the recipe for a store that keeps what it has got gives it nothing of a refused body', async () => {
  const { send } = await withRecipe('stream-an-upload', 'A store that keeps what it has got')
  const before = process.cwd()
  process.chdir(await temporaryDirectory())
  onTestFinished(() => process.chdir(before))
  const [body, headers] = [gzipSync(noise(3 * MB)), { 'content-encoding': 'gzip' }]
  expect([(await send({ path: '/archives', headers, body: body.subarray(0, -4) })).status, await readdir('.')]).toEqual(
    [400, []],
  )
  expect([(await send({ path: '/archives', headers, body })).status, (await readdir('.')).length]).toEqual([200, 1])
})

test('the Swagger recipe finds an array behind $ref and allOf', async () => {
  const { app } = await withRecipe('take-a-form', 'Arrays in Swagger UI', {}, (app) => {
    app.addSchema({ $id: 'tags', type: 'array', items: { type: 'string' } })
    app.addSchema({ $id: 'base', type: 'object', properties: { tags: { $ref: 'tags#' }, name: { type: 'string' } } })
    const body = {
      allOf: [{ $ref: 'base#' }, { type: 'object', properties: { more: { allOf: [{ $ref: 'tags#' }] } } }],
    }
    app.post('/', { schema: { consumes: ['multipart/form-data'], body } }, async () => 'ok')
  })
  const { encoding } = app.swagger().paths['/'].post.requestBody.content['multipart/form-data']
  expect(encoding).toEqual({ tags: { explode: true }, more: { explode: true } })
})
