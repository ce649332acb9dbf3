import { gzipSync } from 'node:zlib'
import { download } from 'fastify-body-reader/undici'
import { expect, test } from 'vitest'
import { hashAll, MB, noise, outcome, sha256, signal } from '../support/bytes.js'
import { serveUpstream } from '../support/serve.js'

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

test.each([{ 'content-length': 9 }, { 'content-length': 9, connection: 'close' }, {}])(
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
