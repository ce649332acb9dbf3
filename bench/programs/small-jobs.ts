import { PassThrough } from 'node:stream'
import type { FastifyInstance, FastifyReply, FastifyRequest, RouteShorthandOptions } from 'fastify'
import { FORM_TYPE, formOf, jsonDocument } from '../documents.js'
import type { Work } from '../wrk.js'

// Jobs on small requests, each as it is written on stock Fastify and with the plugin. A side loads only its own packages.

type Handler = (request: FastifyRequest, reply: FastifyReply) => unknown
type Side = (app: FastifyInstance) => Promise<unknown>

export interface SmallJob {
  readonly work: Work & { body: Buffer }
  /** `stock` and `plugin`, and any other way to do the job. */
  readonly sides: Record<string, Side>
}

const BYTES = 'application/octet-stream'
const STREAMED = { config: { body: { parse: false } } }

/** Stock Fastify, whose handler reads `request.raw`. */
function unparsed(handler: Handler): Side {
  return async (app) => {
    app.addContentTypeParser(BYTES, (_request, _payload, done) => done(null))
    app.post('/', handler)
  }
}

function withPlugin(route: RouteShorthandOptions, handler: Handler): Side {
  return async (app) => {
    await app.register((await import('fastify-body-reader')).default)
    app.post('/', route, handler)
  }
}

async function count(pieces: AsyncIterable<Buffer>): Promise<number> {
  let bytes = 0
  for await (const piece of pieces) bytes += piece.length
  return bytes
}

const header = (size: number): string => `header:${size}\n`

async function collectAndSend({ raw }: FastifyRequest, reply: FastifyReply): Promise<unknown> {
  const pieces: Buffer[] = []
  let size = 0
  for await (const piece of raw) {
    pieces.push(piece)
    size += piece.length
  }
  return reply.send(Buffer.concat([Buffer.from(header(size)), ...pieces]))
}

function passThrough({ raw, headers }: FastifyRequest, reply: FastifyReply): unknown {
  const size = Number(headers['content-length'])
  const stream = new PassThrough()
  stream.write(header(size))
  return reply.header('content-length', header(size).length + size).send(raw.pipe(stream))
}

/** Of the ten fields, every third is a number. */
const FIELDS = Array.from({ length: 10 }, (_, at) => ({
  name: `part${at}`,
  text: at % 3 === 2 ? String(1000 + at) : `The text of field ${at}`,
  type: at % 3 === 2 ? 'integer' : 'string',
}))
const properties = Object.fromEntries(FIELDS.map(({ name, type }) => [name, { type }]))
const schema = { body: { type: 'object', properties } }
const query = new URLSearchParams(FIELDS.map(({ name, text }): [string, string] => [name, text]))
const countFields: Handler = async ({ body }) => Object.keys(body as object).length
const ourForm = withPlugin({ schema, config: { body: { form: true } } }, countFields)

const throughProxy: Side = async (app) => {
  await app.register((await import('@fastify/http-proxy')).default, { upstream: process.env.UPSTREAM as string })
}

const throughRelay: Side = async (app) => {
  const { forward, relay } = await import('fastify-body-reader/undici')
  await app.register((await import('fastify-body-reader')).default)
  const upstream = process.env.UPSTREAM
  app.post('/*', STREAMED, async (request, reply) => relay(reply, await forward(request, upstream + request.url)))
}

export const GATEWAY = '`forward` and `relay` of a call of 1 KB'
export const PREFIX = "`sendPrefixed` of the request's own 100 KB"

export const SMALL_JOBS: Record<string, SmallJob> = {
  '1 KB under `parse: false`, by `for await`': {
    work: { path: '/', type: BYTES, body: Buffer.alloc(1e3, 'x') },
    sides: {
      stock: unparsed(({ raw }) => count(raw)),
      plugin: withPlugin(STREAMED, ({ content }) => count(content)),
    },
  },
  'Ten URL-encoded fields under a schema': {
    work: { path: '/', type: 'application/x-www-form-urlencoded', body: Buffer.from(String(query)) },
    sides: {
      async stock(app) {
        await app.register((await import('@fastify/formbody')).default)
        app.post('/', { schema }, countFields)
      },
      plugin: ourForm,
    },
  },
  'Ten multipart fields under a schema': {
    work: { path: '/', type: FORM_TYPE, body: formOf(FIELDS.map(({ text }) => text)) },
    sides: {
      async stock(app) {
        await app.register((await import('@fastify/multipart')).default, { attachFieldsToBody: 'keyValues' })
        app.post('/', { schema }, countFields)
      },
      plugin: ourForm,
    },
  },
  [GATEWAY]: {
    work: { path: '/', body: jsonDocument(1e3, 'ascii') },
    sides: { stock: throughProxy, plugin: throughRelay },
  },
  [PREFIX]: {
    work: { path: '/', type: BYTES, body: Buffer.alloc(1e5, 'x') },
    sides: {
      stock: unparsed(collectAndSend),
      PassThrough: unparsed(passThrough),
      plugin: withPlugin(STREAMED, ({ content }, reply) => reply.sendPrefixed(header, content)),
    },
  },
}
