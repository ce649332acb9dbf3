import { createReadStream, existsSync, readFileSync } from 'node:fs'
import { PassThrough, Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { gunzipSync, gzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import iconv from 'iconv-lite'
import { describe, expect, test } from 'vitest'
import { STREAMED, serve } from '../../support/serve.js'

describe.each([
  ['the JSON parser', 'application/json', {}, ({ body }) => body],
  ["a user's parser", 'x/own', {}, ({ body }) => JSON.parse(body)],
  ['the content of a route that does not parse', 'application/json', STREAMED, ({ content }) => content.json()],
])('for %s, GBK', (_name, type, route, read) => {
  const transcode = async (_request, _reply, payload) => {
    const bytes = await buffer(payload)
    return Object.assign(Readable.from([Buffer.from(iconv.decode(bytes, 'gbk'))], { objectMode: false }), {
      receivedEncodedLength: bytes.length,
    })
  }
  const watch = async (_request, _reply, payload) => payload.pipe(new PassThrough())

  // The GBK of 女 is also valid UTF-8.
  test.each([
    ['that a hook transcodes is decoded once', transcode, false],
    ['that a hook only watches follows its label', watch, false],
    ['that @fastify/compress unpacks follows its label', [], true],
  ])('%s', async (_way, preParsing, isZipped) => {
    const { send } = await serve(async (app) => {
      if (isZipped) await app.register(compress)
      app.addContentTypeParser('x/own', { parseAs: 'string' }, async (_request, text) => text)
      app.post('/', { ...route, preParsing }, async (request) => read(request))
    })
    for (const word of ['女', '张三']) {
      const bytes = iconv.encode(`["${word}"]`, 'gbk')
      const headers = { 'content-type': `${type}; charset=gbk`, ...(isZipped && { 'content-encoding': 'gzip' }) }
      expect((await send({ headers, body: isZipped ? gzipSync(bytes) : bytes })).json).toEqual([word])
    }
  })
})

test('sendParts beside a compressor that keeps Content-Length gives a whole response', async () => {
  const { send } = await serve(async (app) => {
    await app.register(compress, { removeContentLengthHeader: false })
    app.get('/', (_request, reply) => reply.type('text/plain').sendParts('a'.repeat(5000), 'b'))
  })
  const { body } = await send({ method: 'GET', headers: { 'accept-encoding': 'gzip' } })
  expect(String(gunzipSync(body))).toBe(`${'a'.repeat(5000)}b`)
})

const SYS_FILE = '/sys/devices/system/cpu/online'

test.runIf(existsSync(SYS_FILE))('sendParts sends a file under /sys, whatever size it states', async () => {
  const { send } = await serve((app) => app.get('/', (_request, reply) => reply.sendParts(createReadStream(SYS_FILE))))
  expect((await send({ method: 'GET' })).text).toBe(readFileSync(SYS_FILE, 'utf8'))
})
