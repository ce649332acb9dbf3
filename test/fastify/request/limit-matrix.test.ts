import { setImmediate as turn } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import formbody from '@fastify/formbody'
import proxy from '@fastify/http-proxy'
import multipart from '@fastify/multipart'
import { describe, expect, test } from 'vitest'
import { hashAll, jsonOf, KB, MULTIPART, multipartOf, noise, sha256 } from '../../support/bytes.js'
import { JSON_TYPE } from '../../support/clients.js'
import { PROTOCOLS, STREAMED, serve, serveUpstream } from '../../support/serve.js'

const LIMIT = 100 * KB
const BINARY = { 'content-type': 'application/x-bytes' }
const WRAPPING = multipartOf(Buffer.alloc(0)).length

const json = { headers: JSON_TYPE, body: jsonOf }
const hashOfJson = async (request) => sha256(JSON.stringify(request.body))
const gzipped = { headers: { ...JSON_TYPE, 'content-encoding': 'gzip' }, body: jsonOf, encode: gzipSync }

/** Each consumer answers with the hash of what it got. */
const CONSUMERS = {
  'the JSON parser': { ...json, setup: (app) => app.post('/', hashOfJson) },
  'a buffering parser': {
    setup(app) {
      app.addContentTypeParser('application/x-bytes', { parseAs: 'buffer' }, async (_request, body) => body)
      app.post('/', async (request) => sha256(request.body))
    },
  },
  'a stream parser': {
    setup(app) {
      app.addContentTypeParser('application/x-bytes', (_request, payload) => hashAll(payload))
      app.post('/', async (request) => request.body)
    },
  },
  'a loop over request.raw': { setup: (app) => app.post('/', STREAMED, (request) => hashAll(request.raw)) },
  'data and end listeners on request.raw': {
    setup: (app) =>
      app.post('/', STREAMED, (request, reply) => {
        const pieces = []
        request.raw.on('data', (piece) => pieces.push(piece)).on('end', () => reply.send(sha256(Buffer.concat(pieces))))
      }),
  },
  'a handler that swallows the error': {
    setup: (app) => app.post('/', STREAMED, (request) => hashAll(request.content).catch(() => 'fine')),
  },
  '@fastify/multipart': {
    headers: MULTIPART,
    body: (size) => multipartOf(noise(size - WRAPPING)),
    expected: sha256(noise(LIMIT - WRAPPING)),
    async setup(app) {
      await app.register(multipart)
      app.post('/', async (request) => {
        let hash: string
        for await (const { file } of request.files()) hash = await hashAll(file)
        return hash
      })
    },
  },
  '@fastify/formbody': {
    headers: { 'content-type': 'application/x-www-form-urlencoded' },
    body: (size) => Buffer.from(`a=${'x'.repeat(size - 2)}`),
    async setup(app) {
      await app.register(formbody)
      app.post('/', async (request) => sha256(`a=${request.body.a}`))
    },
  },
  '@fastify/http-proxy': {
    ...json,
    async setup(app) {
      const upstream = await serveUpstream((request, response) => {
        hashAll(request).then(
          (hash) => response.end(hash),
          () => {},
        )
      })
      await app.register(proxy, { upstream })
    },
  },
  'the built-in decompression': { ...gzipped, setup: (app) => app.post('/', hashOfJson) },
  '@fastify/compress ahead of the plugin': {
    ...gzipped,
    before: (app) => app.register(compress),
    setup: (app) => app.post('/', hashOfJson),
  },
  '@fastify/compress after the plugin': {
    ...gzipped,
    async setup(app) {
      await app.register(compress)
      app.post('/', hashOfJson)
    },
  },
  '@fastify/compress with bytes that do not shrink': {
    headers: { ...BINARY, 'content-encoding': 'gzip' },
    // Stored without compression, the wrapping is a few bytes more than the content.
    body: (size) => noise(size === LIMIT ? LIMIT / 2 : size),
    encode: gzipSync,
    async setup(app) {
      await app.register(compress)
      app.addContentTypeParser('application/x-bytes', (_request, payload) => hashAll(payload))
      app.post('/', async (request) => request.body)
    },
  },
  '@fastify/compress on a streamed route': {
    ...gzipped,
    async setup(app) {
      await app.register(compress)
      app.post('/', STREAMED, (request) => hashAll(request.content))
    },
  },
  'a GET that reads its body': { method: 'GET', setup: (app) => app.get('/', (request) => hashAll(request.raw)) },
  'a GET that ignores its body': { method: 'GET', expected: 'hi', setup: (app) => app.get('/', async () => 'hi') },
  'a DELETE': { ...json, method: 'DELETE', setup: (app) => app.delete('/', hashOfJson) },
  'a missing route': { status: 404, expected: expect.stringContaining('Not Found'), setup() {} },
}

const slowHook = (app) => app.addHook('onRequest', () => turn().then(() => turn()))

describe.each(PROTOCOLS)('over %s', (protocol) => {
  describe.each([false, true])('with async hooks around the plugin: %s', (hooks) => {
    test.each(Object.entries(CONSUMERS))('the limit binds %s', async (_name, consumer) => {
      const { method, headers = BINARY, body = noise, encode = (bytes) => bytes, status = 200 } = consumer
      const errors = []
      const { send, logs, app } = await serve(
        (app) => {
          if (hooks) slowHook(app)
          app.addHook('onError', async (_request, _reply, error) => void errors.push(error))
          return consumer.setup(app)
        },
        {
          protocol,
          plugin: { limit: LIMIT },
          before: (app) => {
            if (hooks) slowHook(app)
            return consumer.before?.(app)
          },
        },
      )

      for (const chunked of [false, true]) {
        for (const size of [LIMIT + 1, LIMIT * 8]) {
          const refused = await send({ method, headers, chunked, body: encode(body(size)) })
          expect([refused.status, refused.json.code], `${size}, ${chunked}`).toEqual([400, 'BODY_TOO_LARGE'])
        }
        const taken = await send({ method, headers, chunked, body: encode(body(LIMIT)) })
        expect([taken.status, taken.text]).toEqual([status, consumer.expected ?? sha256(body(LIMIT))])
      }
      expect(errors.map(({ code }) => code)).toEqual(Array(4).fill('BODY_TOO_LARGE'))
      expect(logs.filter(({ code }) => code === 'BODY_TOO_LARGE')).toHaveLength(4)
      expect(app.bodyReader.stats().rejected).toEqual({ BODY_TOO_LARGE: 4 })
    })
  })
})
