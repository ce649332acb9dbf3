import { createServer, type Server } from 'node:http'
import type { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { BodyReaderOptions } from 'fastify-body-reader'
import { SALE } from '../documents.js'

// Each contender loads only its own packages, and answers JSON with `{ id, bytes }`.

type Start = () => Promise<Server>
interface Document {
  id: number
}

const LIMIT = 32 * 1024 * 1024

async function fastify(setup: (app: FastifyInstance) => Promise<void>): Promise<Server> {
  const { default: Fastify } = await import('fastify')
  const app = Fastify({ bodyLimit: LIMIT })
  await setup(app)
  app.post<{ Body: Document }>('/burst', async ({ body }) => ({ id: await sleep(20, body.id) }))
  app.post<{ Body: Document }>('/plain', async ({ body }) => ({ id: body.id }))
  app.get('/get', async () => ({ hello: 'world' }))
  await app.ready()
  return app.server
}

async function count(pieces: AsyncIterable<Buffer>): Promise<number> {
  let bytes = 0
  for await (const piece of pieces) bytes += piece.length
  return bytes
}

async function* rows(count: number): AsyncGenerator<string> {
  for (let id = 0; id < count; id++) yield `{"id":${id}}\n`
}

const ORDER_LIST = {
  type: 'object',
  required: ['id', 'orders'],
  properties: {
    id: { type: 'integer' },
    orders: { type: 'array', items: { type: 'object', required: ['id'], properties: { id: { type: 'string' } } } },
  },
}

type Handler = (request: FastifyRequest<{ Body: Document }>) => Promise<object>

/** The same handler on a bare route, and on one as real apps have it: with a schema, CORS and an async hook. */
async function addJsonRoutes(app: FastifyInstance, handler: Handler): Promise<void> {
  app.post('/json', handler)
  await app.register(async (scope) => {
    await scope.register((await import('@fastify/cors')).default)
    scope.addHook('onRequest', async ({ headers }) => {
      if (headers.host === undefined) throw new Error('No host')
    })
    scope.post('/app', { schema: { body: ORDER_LIST } }, handler)
  })
}

const pluginWith =
  (options: BodyReaderOptions): Start =>
  () =>
    fastify(async (app) => {
      await app.register((await import('fastify-body-reader')).default, options)
      await addJsonRoutes(app, async ({ body, content }) => ({
        id: body.id,
        bytes: (await content.raw.bytes()).length,
      }))
      const streamed = { config: { body: { limit: Infinity, parse: false } } }
      app.post('/stream', streamed, async ({ content }) => ({ bytes: await count(content) }))
      const checksum = ({ query }: { query: { sha256: string } }) => ({ algorithm: 'sha256', digest: query.sha256 })
      const checked = { config: { body: { ...streamed.config.body, checksum } } }
      app.post('/checked', checked, async ({ content }) => ({ bytes: await count(content) }))
      app.post('/prefix', streamed, ({ content }, reply) => reply.sendPrefixed((size) => `${size}\n`, content))
      app.post('/twice', { config: { body: { ...streamed.config.body, cache: true } } }, async ({ content }) => ({
        bytes: (await count(content)) + (await count(content)),
      }))
      const countParts = async ({ content }: FastifyRequest): Promise<object> => {
        let bytes = 0
        for await (const part of content.parts()) bytes += await count(part.content)
        return { bytes }
      }
      app.post('/parts', streamed, countParts)
      const schema = { body: { type: 'object', properties: { part0: { type: 'string', format: 'binary' } } } }
      app.post('/form', { schema, config: { body: { limit: Infinity, form: true } } }, countParts)
      app.post('/csv', streamed, async ({ content }) => {
        let items = 0
        for await (const rows of content.reader().csv(SALE, { batch: 1000 })) items += rows.length
        return { items }
      })
      app.post('/prepared-csv', streamed, async ({ content }) => {
        let items = 0
        for await (const rows of content.reader().csv(SALE, { batch: 1000, prepare: (cells) => ({ ...cells }) }))
          items += rows.length
        return { items }
      })
      app.get('/export', (_request, reply) => reply.sendParts(rows(1e6)))
      app.post('/items', streamed, async ({ content }) => {
        let items = 0
        for await (const _item of content.reader().items()) items++
        return { items }
      })
    })

const stock: Start = () =>
  fastify(async (app) => {
    await addJsonRoutes(app, async ({ body }) => ({ id: body.id, bytes: 0 }))
    app.addContentTypeParser('application/octet-stream', (_request, _payload, done) => done(null))
    app.post('/stream', async ({ raw }) => ({ bytes: await count(raw) }))
  })

const rawBody: Start = () =>
  fastify(async (app) => {
    await app.register((await import('fastify-raw-body')).default, { encoding: false })
    await addJsonRoutes(app, async (request) => ({ id: request.body.id, bytes: request.rawBody?.length }))
    app.addContentTypeParser(
      'application/octet-stream',
      (_request, payload, done) => void payload.resume().on('end', done),
    )
    app.post('/twice', async (request) => ({ bytes: 2 * (request.rawBody?.length ?? 0) }))
  })

const multipart: Start = () =>
  fastify(async (app) => {
    await app.register((await import('@fastify/multipart')).default, { limits: { fileSize: Infinity } })
    app.post('/parts', async (request) => ({ bytes: await count((await request.file())?.file as Readable) }))
  })

const express: Start = async () => {
  const [{ default: createApp }, { default: parser }] = await Promise.all([import('express'), import('body-parser')])
  const verify = (request: object, _response: unknown, bytes: Buffer): unknown => Object.assign(request, { bytes })
  const app = createApp().set('etag', false)
  app.post('/json', parser.json({ limit: LIMIT, verify }), (request, response) => {
    response.json({ id: request.body.id, bytes: (request as unknown as { bytes: Buffer }).bytes.length })
  })
  app.get('/get', (_request, response) => void response.json({ hello: 'world' }))
  return createServer(app)
}

const hono: Start = async () => {
  const [{ Hono }, { bodyLimit }, { getRequestListener }] = await Promise.all([
    import('hono'),
    import('hono/body-limit'),
    import('@hono/node-server'),
  ])
  const app = new Hono()
  app.post('/json', bodyLimit({ maxSize: LIMIT }), async (context) => {
    const bytes = Buffer.from(await context.req.arrayBuffer())
    return context.json({ id: JSON.parse(bytes.toString()).id, bytes: bytes.length })
  })
  app.get('/get', (context) => context.json({ hello: 'world' }))
  return createServer(getRequestListener(app.fetch))
}

const bare: Start = async () =>
  createServer((request, response) => {
    const answer = (value: object): unknown =>
      response.setHeader('content-type', 'application/json').end(JSON.stringify(value))
    if (request.method === 'GET') return answer({ hello: 'world' })
    const pieces: Buffer[] = []
    request.on('data', (piece: Buffer) => pieces.push(piece))
    return request.on('end', () => {
      const bytes = Buffer.concat(pieces)
      answer({ id: JSON.parse(bytes.toString()).id, bytes: bytes.length })
    })
  })

/** `control` is `stock` again. How far the two differ is the noise of the method. */
export const CONTENDERS = {
  plugin: pluginWith({}),
  admission: pluginWith({ admission: { memory: '32mb', wait: 120_000 } }),
  stock,
  control: stock,
  'raw-body': rawBody,
  multipart,
  express,
  hono,
  'node:http': bare,
}

export type Contender = keyof typeof CONTENDERS
