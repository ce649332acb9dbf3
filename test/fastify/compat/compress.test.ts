import { PassThrough } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { gunzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import cors from '@fastify/cors'
import { describe, expect, test } from 'vitest'
import { cut, KB, MB, sha256 } from '../../support/bytes.js'
import { head } from '../../support/clients.js'
import { generate } from '../../support/readers.js'
import { SOCKETS, serve } from '../../support/serve.js'

const GZIP = { 'accept-encoding': 'gzip' }

const start = (handler, protocol = 'http1') =>
  serve(
    async (app) => {
      await app.register(cors)
      await app.register(compress)
      app.get('/', (_request, reply) => handler(reply))
    },
    { protocol },
  )

const decoded = ({ headers, body }) => (headers['content-encoding'] === 'gzip' ? gunzipSync(body) : body)

describe.each(SOCKETS)('over %s', (protocol) => {
  test.each([10 * KB, 3 * MB])('%i bytes of parts go through CORS and compression', async (size) => {
    const text = 'a'.repeat(size)
    const { send } = await start((reply) => reply.sendParts('<', text, '>'), protocol)
    const answer = await send({ method: 'GET', headers: GZIP })
    expect(answer.headers).toMatchObject({ 'access-control-allow-origin': '*', 'content-encoding': 'gzip' })
    expect([answer.headers['content-length'], sha256(decoded(answer))]).toEqual([undefined, sha256(`<${text}>`)])
  })

  test.each([[[0x78, 0x9c]], [[0x08, 0x1d]], [[0x1f, 0x8b, 0x08]]])(
    'a prefix of %j is not taken for compressed',
    async (prefix) => {
      const { send } = await start((reply) => reply.sendPrefixed(Buffer.from(prefix), 'a'.repeat(2000)), protocol)
      expect(decoded(await send({ method: 'GET', headers: GZIP }))).toEqual(
        Buffer.from([...prefix, ...Array(2000).fill(97)]),
      )
    },
  )

  test('a failure is an error response or a broken transfer', async () => {
    const sizes = [KB, 40 * MB]
    const { send } = await start(
      (reply) => reply.sendParts(generate(cut(Buffer.alloc(sizes.shift()), MB), true)),
      protocol,
    )
    const early = await send({ method: 'GET', headers: GZIP })
    expect([early.status, JSON.parse(decoded(early)).code]).toEqual([500, 'BROKEN'])
    await expect(send({ method: 'GET', headers: GZIP })).rejects.toThrow()
  })
})

test('compression does not hold back the prefix of a slow source', async () => {
  const slow = new PassThrough()
  const wire = await (await start((reply) => reply.sendParts('prefix', slow, 'suffix'))).connect()
  wire.write(head('GET /', GZIP))
  await wire.until('prefix')
  slow.end('middle')
  await wire.until('suffix')
  expect(wire.text).toContain('middle')
})

test.each([
  ['CSV', { 'content-type': 'text/csv; charset=utf-8' }, [], 'gzip'],
  ['an attachment', { 'content-type': 'text/plain', 'content-disposition': 'attachment; filename="a"' }, [], 'gzip'],
  ['JSON behind a prefix', { 'content-type': 'application/json' }, ['['], 'gzip'],
  ['JSON alone', { 'content-type': 'application/json' }, [], undefined],
  ['plain text behind a prefix', { 'content-type': 'text/plain' }, ['['], undefined],
])(
  'with a slow first row, %s has the coding that suits a file or a live feed',
  async (_name, headers, prefix, coding) => {
    const { send } = await start((reply) =>
      reply.headers(headers).sendParts(...prefix, () => sleep(60, '1,2\n'.repeat(999))),
    )
    const answer = await send({ method: 'GET', headers: GZIP })
    expect([answer.headers['content-encoding'], String(decoded(answer))]).toEqual([
      coding,
      prefix + '1,2\n'.repeat(999),
    ])
  },
)
