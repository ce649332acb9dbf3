import { buffer } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import { forward } from 'fastify-body-reader/undici'
import { afterEach, expect, test, vi } from 'vitest'
import { signal } from '../support/bytes.js'
import { head } from '../support/clients.js'
import { field, file, formOf, TYPE } from '../support/forms.js'
import { cached, generate, releaseContents } from '../support/readers.js'
import { CACHED, eventually, SOCKETS, STREAMED, serve, serveUpstream } from '../support/serve.js'

afterEach(releaseContents)

/** Forwards to an upstream that refuses the first attempt, and then says what it got. */
async function gateway(bodyOf, route = CACHED) {
  const statuses = [503, 200]
  const upstream = await serveUpstream(async (request, response) => {
    const {
      'content-length': length,
      'content-encoding': coding,
      'content-md5': digest,
      'content-type': type,
    } = request.headers
    const text = String(await buffer(request))
    response.writeHead(statuses.shift()).end(JSON.stringify({ text, length, coding, digest, type }))
  })
  const handler = async (request) =>
    (await forward(request, upstream, { attempts: 2, body: await bodyOf(request) })).body.json()
  return serve((app) => app.post('/', route, handler))
}

const ZIPPED = { headers: { 'content-encoding': 'gzip', 'content-md5': 'old' }, body: gzipSync('the original') }

test.each([
  ['a string', () => 'né', STREAMED],
  ['bytes', () => new TextEncoder().encode('né'), STREAMED],
  ['a content of unknown size', () => cached(generate(['n', 'é']))],
  ['a compressed content', () => cached(gzipSync('né'), { encoding: 'gzip' })],
])('%s goes in the place of the body on each attempt, with its own length and labels', async (_name, bodyOf, route) => {
  expect((await (await gateway(bodyOf, route)).send(ZIPPED)).json).toEqual({ text: 'né', length: '3' })
})

test("the request's own content goes decompressed, an empty string as no body, and a part alone", async () => {
  expect((await (await gateway(({ content }) => content)).send(ZIPPED)).json).toEqual({
    text: 'the original',
    length: '12',
  })
  expect((await (await gateway(() => '')).send(ZIPPED)).json).toMatchObject({ text: '' })
  const { send } = await gateway(async ({ content }) => (await content.file('f')).content)
  const body = formOf(field('a', '1'), file('f', 'f', 'abc'))
  expect((await send({ headers: { 'content-type': TYPE }, body })).json).toMatchObject({ text: 'abc', length: '3' })
})

test("a string is labelled UTF-8, whatever the request's charset was", async () => {
  const { json } = await (await gateway(() => 'é')).send({
    headers: { 'content-type': 'text/plain; charset=gbk' },
    body: 'a',
  })
  expect(json.type).toBe('text/plain; charset=utf-8')
})

test.each([[{ a: 1 }], [null], [7]])('a body of %j is refused, and the original does not go', async (body) => {
  expect((await (await gateway(() => body)).send({ body: 'a' })).json.message).toContain(
    'body must be a string, bytes or a Content',
  )
})

test.each(SOCKETS.flatMap((protocol) => [200, 503].map((status) => [protocol, status])))(
  "over %s, a client that leaves is no error of the server's, with an upstream that would give %i",
  async (protocol, status) => {
    const upstream = vi.fn((_request, response) => status === 503 && response.writeHead(503).end())
    const [url, failed] = [await serveUpstream(upstream), signal()]
    const route = { onError: async (_request, _reply, error) => failed.resolve(error) }
    const { session, connect, logs } = await serve(
      (app) => app.post('/', route, (request) => forward(request, url, { attempts: 99 })),
      { protocol },
    )
    const client = session?.request({ ':method': 'POST' }).end() ?? (await connect()).socket
    if (!session) client.write(head('POST /'))
    await eventually(() => expect(upstream).toHaveBeenCalled())
    client.destroy()
    expect(await failed).toMatchObject({ name: 'AbortError', statusCode: 499 })
    await new Promise(setImmediate)
    expect(logs).toEqual([])
  },
)
