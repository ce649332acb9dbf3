import { readFile } from 'node:fs/promises'
import { PassThrough, Transform } from 'node:stream'
import { setImmediate as turn } from 'node:timers/promises'
import { createGunzip, gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { draws, IS_LONG } from '../support/draws.js'
import { eventually, serve } from '../support/serve.js'

// The same requests go to one app with and without the plugin. Only what docs/migrating.md states may differ.

const LIMIT = 200
const HOOKS = [
  'onRequest',
  'preParsing',
  'preValidation',
  'preHandler',
  'preSerialization',
  'onError',
  'onSend',
  'onResponse',
]

const BODIES = {
  none: undefined,
  empty: '',
  object: '{"name":"Zoë"}',
  'no name': '{"other":1}',
  scalar: '0',
  broken: '{"name":',
  poisoned: '{"name":"a","__proto__":{}}',
  marked: '\ufeff{"name":"a"}',
  'Latin-1': Buffer.from('{"name":"Zoë"}', 'latin1'),
  large: JSON.stringify({ name: 'x'.repeat(LIMIT) }),
}

const failing = (statusCode) => Object.assign(new Error('No'), { statusCode })

/** What a hook of the app does, as the request asks. */
const ACTS = {
  nothing: {},
  wait: { onRequest: () => turn(), preParsing: () => turn(), preHandler: () => turn(), onSend: () => turn() },
  'mend the type': { onRequest: ({ headers }) => void Object.assign(headers, { 'content-type': 'application/json' }) },
  'drop the coding': { preParsing: ({ headers }) => void delete headers['content-encoding'] },
  watch: { preParsing: (_request, _reply, payload) => payload.pipe(new PassThrough()) },
  rewrite: {
    preParsing: (_request, _reply, payload) =>
      payload.pipe(
        new Transform({
          transform: (piece, _, done) =>
            done(
              null,
              piece.map((byte) => (byte === 90 ? 122 : byte)),
            ),
        }),
      ),
  },
  decompress: {
    preParsing({ headers }, _reply, payload) {
      if (headers['content-encoding'] !== 'gzip') return payload
      const plain = Object.assign(
        createGunzip().on('error', () => {}),
        { receivedEncodedLength: 0 },
      )
      return payload.on('data', (piece) => (plain.receivedEncodedLength += piece.length)).pipe(plain)
    },
  },
  'refuse early': { onRequest: () => Promise.reject(failing(401)) },
  'refuse late': { preHandler: () => Promise.reject(failing(403)) },
  'answer early': { onRequest: (_request, reply) => reply.code(202).send({}) },
  crash: { preValidation: () => Promise.reject(failing(undefined)) },
}

const anyRequest = fc.record({
  method: fc.constantFrom('POST', 'POST', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'GET'),
  path: fc.constantFrom('/', '/', '/checked', '/by-type', '/missing'),
  type: fc.constantFrom(
    ...['application/json', 'application/json', 'text/plain', 'application/x+json', 'image/png'],
    ...['x/string', 'x/buffer', 'x/stream', undefined],
  ),
  charset: fc.constantFrom(undefined, undefined, 'utf-8', 'ISO-8859-1', 'us-ascii', 'null'),
  coding: fc.constantFrom(undefined, undefined, undefined, 'identity', 'none', 'UTF-8', 'gzip', 'lzma'),
  body: fc.constantFrom('object', 'object', ...Object.keys(BODIES)),
  chunked: fc.constantFrom(false, true, 3),
  act: fc.constantFrom('nothing', ...Object.keys(ACTS)),
})

/** Each is a sentence of docs/migrating.md, with the requests that it covers and what the plugin may then answer. */
const INTENDED = [
  ['An oversized body gets 400', (sent) => sent.body === 'large', ({ code }) => code === 'BODY_TOO_LARGE'],
  [
    '`+json` types are parsed',
    (sent) => sent.type === 'application/x+json' && /^\/(checked)?$/.test(sent.path),
    () => true,
  ],
  [
    'A compressed body is decompressed',
    (sent) => sent.isText && sent.coding === 'gzip' && !/decompress|drop/.test(sent.act),
    ({ code }, sent) => code !== 'BODY_INVALID_ENCODING' || sent.act === 'rewrite',
  ],
  [
    'An unknown Content-Encoding gets 415',
    (sent) => sent.isText && sent.coding === 'lzma',
    ({ status }) => status === 415,
  ],
  [
    'An unknown charset on text gets 415',
    (sent) => sent.charset === 'null' && (sent.type === 'text/plain' || sent.isBinary),
    ({ status }) => status === 415,
  ],
  [
    'A byte-order mark is followed and removed',
    (sent) => sent.isText && sent.body === 'marked',
    ({ status }) => status < 500,
  ],
  [
    'A declared charset is followed',
    (sent) => sent.isText && sent.body === 'Latin-1' && sent.charset === 'ISO-8859-1',
    ({ status }) => status < 500,
  ],
  [
    'Bytes that do not fit the charset get 400',
    (sent) => sent.isText && sent.isBinary,
    ({ code }) => code === 'BODY_INVALID_TEXT',
  ],
]

async function start(protocol, plugin) {
  const ran = []
  const server = await serve(
    (app) => {
      // Fastify alone sets this after a parser's error, and Node warns.
      if (protocol === 'http2') app.addHook('onSend', async (_request, reply) => void reply.removeHeader('connection'))
      for (const hook of HOOKS) {
        app.addHook(hook, async (request, ...rest) => {
          ran.push(hook)
          return ACTS[request.headers['x-act']][hook]?.(request, ...rest)
        })
      }
      app.addContentTypeParser('x/string', { parseAs: 'string' }, async (_request, body) => body)
      app.addContentTypeParser('x/buffer', { parseAs: 'buffer' }, (_request, body, done) =>
        done(null, body.toString('hex')),
      )
      app.addContentTypeParser('x/stream', async (_request, payload) =>
        Buffer.concat(await payload.toArray()).toString('hex'),
      )
      const schema = { type: 'object', required: ['name'] }
      const [method, handler] = [['POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'], async ({ body }) => ({ body })]
      app.all('/', handler)
      app.route({ method, handler, url: '/checked', schema: { body: schema } })
      app.route({ method, handler, url: '/by-type', schema: { body: { content: { 'application/json': { schema } } } } })
    },
    { protocol, plugin, server: { bodyLimit: LIMIT } },
  )
  return async (outgoing) => {
    const { status, json } = await server.send(outgoing)
    // On HTTP/2 that hook waits for the stream, which Fastify alone leaves open under an unread body.
    if (protocol !== 'http2') await eventually(() => expect(ran).toContain('onResponse'))
    const hooks = ran.splice(0).filter((hook) => protocol !== 'http2' || hook !== 'onResponse')
    return { code: json.code, seen: { status, body: json.body, hooks }, status }
  }
}

test.each(['http1', 'http2', 'inject'])('over %s, the plugin changes only what it means to', async (protocol) => {
  const [ours, stock] = [await start(protocol, {}), await start(protocol, false)]
  const used = new Set()
  let alike = 0
  const requests = fc.sample(anyRequest, { seed: 1, numRuns: draws(1200, 300) })
  for (const given of requests) {
    const { method, path, type, charset, coding, act } = given
    const plain = BODIES[given.body]
    const headers = { 'x-act': act }
    if (type) headers['content-type'] = charset ? `${type}; charset=${charset}` : type
    if (coding && plain !== undefined) headers['content-encoding'] = coding
    const body = coding === 'gzip' && plain !== undefined ? gzipSync(plain) : plain
    const outgoing = { method, path, headers, body, chunked: body !== undefined && given.chunked }

    const [mine, theirs] = [await ours(outgoing), await stock(outgoing)]
    // Fastify 5.0 and the alpha of 6 count the bytes after decoding, and so refuse any that are not UTF-8.
    if (process.env.FASTIFY && theirs.code === 'FST_ERR_CTP_INVALID_CONTENT_LENGTH') continue
    const sent = {
      ...given,
      isText: act === 'mend the type' || /json|text|string/.test(type),
      isBinary: given.body === 'Latin-1' || (coding === 'gzip' && act === 'drop the coding'),
    }
    if (JSON.stringify(mine.seen) === JSON.stringify(theirs.seen)) alike++
    else {
      const reason = INTENDED.find(([, covers, allows]) => covers(sent) && allows(mine, sent))
      if (reason === undefined) expect(mine.seen, JSON.stringify(given)).toEqual(theirs.seen)
      used.add(reason)
    }
  }
  expect(alike).toBeGreaterThan(0.75 * requests.length)
  // A short draw does not meet every difference.
  if (IS_LONG) expect(INTENDED.filter((reason) => !used.has(reason))).toEqual([])
})

test('docs/migrating.md states each intended difference', async () => {
  const page = (await readFile('docs/migrating.md', 'utf8')).replace(/\s+/g, ' ')
  expect(INTENDED.map(([sentence]) => sentence).filter((sentence) => !page.includes(sentence))).toEqual([])
})
