import { gzipSync } from 'node:zlib'
import { download } from 'fastify-body-reader/undici'
import { describe, expect, test } from 'vitest'
import { collect, hashAll, MB, noise, outcome, sha256, signal } from '../support/bytes.js'
import { STREAMED, serve, serveUpstream } from '../support/serve.js'

test('reports progress, and gives a body that reads again until it is released', async () => {
  const bytes = noise(3 * MB)
  const url = await serveUpstream((request, response) =>
    response.setHeader('x-asked', request.headers['x-ask']).end(bytes),
  )
  const progress = []
  const { statusCode, headers, content } = await download(url, {
    limit: '3mb',
    headers: { 'x-ask': 'yes' },
    onProgress: (step) => progress.push(step),
  })
  expect([statusCode, headers['x-asked'], progress.length > 2, progress.at(-1)]).toEqual([
    200,
    'yes',
    true,
    { received: 3 * MB, total: 3 * MB },
  ])
  expect([await hashAll(content), sha256(await content.bytes())]).toEqual([sha256(bytes), sha256(bytes)])
  await content.release()
  expect(await outcome(content.bytes())).toBe('BODY_RELEASED')
})

test('undoes the coding and the charset, under the limit', async () => {
  const headers = { 'content-type': 'text/plain; charset=latin1', 'content-encoding': 'gzip' }
  const url = await serveUpstream((_request, response) =>
    response.writeHead(200, headers).end(gzipSync(Buffer.alloc(999, 0xe9))),
  )
  const [roomy, tight] = [await download(url), await download(url, { limit: 998 })]
  expect([await roomy.content.text(), await outcome(tight.content.text())]).toEqual(['é'.repeat(999), 'BODY_TOO_LARGE'])
  await Promise.all([roomy.content.release(), tight.content.release()])
})

test.each([
  ['a declared length over the default limit', { 'content-length': 64 * MB + 1 }, {}],
  ['an endless response', {}, { limit: 10 }],
])('refuses %s and closes its connection', async (_name, headers, options) => {
  const closed = signal()
  const url = await serveUpstream((_request, response) =>
    response.on('close', closed.resolve).writeHead(200, headers).write(noise(11)),
  )
  expect(await outcome(download(url, options))).toBe('BODY_TOO_LARGE')
  await closed
})

test.each([{ 'content-length': 9 }, { 'content-length': 9, connection: 'close' }, {}, { connection: 'close' }])(
  'a response with %j that ends early is truncated',
  async (headers) => {
    const url = await serveUpstream((request, response) =>
      response.writeHead(200, headers).write('abc', () => request.socket.end()),
    )
    expect(await outcome(download(url))).toBe('BODY_TRUNCATED')
  },
)

test('the length in a response to HEAD is not that of a body', async () => {
  const url = await serveUpstream((_request, response) => response.writeHead(200, { 'content-length': 99 }).end())
  expect((await download(url, { method: 'HEAD', limit: 1 })).content.size).toBe(0)
})

const answering = (status, headers, body = '') =>
  serveUpstream((_request, response) => response.writeHead(status, headers).end(body))

test.each([
  ['a coding that is left over from the upload', 200, { 'content-encoding': 'aws-chunked' }, 'é', 'é'],
  ['that beside a real one', 200, { 'content-encoding': 'gzip, aws-chunked' }, gzipSync('é'), 'é'],
  ['a doubled Content-Type', 200, { 'content-type': Array(2).fill('a/b; charset=latin1') }, Buffer.of(0xe9), 'é'],
  ['a 304 with a length', 304, { 'content-length': 99 }, '', ''],
  ['a 204 with a coding', 204, { 'content-encoding': 'gzip' }, '', ''],
])('takes %s', async (_name, status, headers, body, text) => {
  const { content } = await download(await answering(status, headers, body))
  expect(await content.text()).toBe(text)
  await content.release()
})

describe('a fault of the response has status 502, and speaks of the response', () => {
  const FAULT = { statusCode: 502, message: expect.stringMatching(/^(?!.*(body|Send)).*response/) }

  test.each([
    ['BODY_INVALID_JSON', {}, '{"a":', (content) => content.json()],
    ['BODY_INVALID_VALUE', {}, '1', (content) => content.json({ type: 'string' })],
    ['BODY_INVALID_TEXT', {}, Buffer.of(0xe9), (content) => content.text()],
    ['BODY_INVALID_TEXT', {}, 'a=%e9', (content) => content.form()],
    ['BODY_INVALID_JSON', {}, '1\n{', (content) => collect(content.reader().ndjson())],
    ['BODY_INVALID_JSON', {}, '[1,]', (content) => collect(content.reader().items())],
    ['BODY_TRUNCATED', {}, 'ab', (content) => content.reader().readFull(3)],
    ['BODY_INVALID_ENCODING', { 'content-encoding': 'gzip' }, 'plain', (content) => content.stream().toArray()],
    ['BODY_UNSUPPORTED_ENCODING', { 'content-encoding': 'lzma' }, 'a', (content) => content.bytes()],
    ['BODY_UNSUPPORTED_CHARSET', { 'content-type': 'a/b; charset=x' }, 'a', (content) => content.text()],
  ])('%s in reading it', async (code, headers, body, read) => {
    const { content } = await download(await answering(200, headers, body))
    await expect(read(content)).rejects.toMatchObject({ code, ...FAULT })
    await content.release()
  })

  test('in fetching it, also as the answer of a route with a limitStatus', async () => {
    const url = await answering(200, {}, 'too long')
    const { send } = await serve((app) => app.post('/', STREAMED, () => download(url, { limit: 1 })), {
      plugin: { limitStatus: 413 },
    })
    expect((await send({ body: 'a' })).json).toMatchObject({ code: 'BODY_TOO_LARGE', ...FAULT })
  })

  test.each([
    ['stalls', (response) => response.write('a'), 'UND_ERR_BODY_TIMEOUT'],
    ['hangs up', (response) => response.destroy(), 'UND_ERR_SOCKET'],
  ])("with undici's code, where the upstream %s", async (_name, act, code) => {
    const url = await serveUpstream((_request, response) => act(response))
    await expect(download(url, { bodyTimeout: 50 })).rejects.toMatchObject({ code, statusCode: 502 })
  })
})

test('an onProgress that rejects fails the download', async () => {
  const url = await serveUpstream((_request, response) => response.write('a'))
  await expect(download(url, { onProgress: () => Promise.reject(new Error('Mine')) })).rejects.toThrow('Mine')
})

test('a download, its content and a reader can each be disposed of', async () => {
  const url = await answering(200, {}, 'abc')
  const [first, second] = [await download(url), await download(url)]
  const reader = second.content.reader()
  await reader[Symbol.asyncDispose]()
  expect([await outcome(reader.read()), await second.content.text()]).toEqual(['BODY_RELEASED', 'abc'])
  await first[Symbol.asyncDispose]()
  await second.content[Symbol.asyncDispose]()
  for (const { content } of [first, second]) expect(await outcome(content.text())).toBe('BODY_RELEASED')
})
