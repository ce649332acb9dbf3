import { createHash } from 'node:crypto'
import { createReadStream, createWriteStream } from 'node:fs'
import { rename, unlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Readable, Writable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import proxy from '@fastify/http-proxy'
import multipart from '@fastify/multipart'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { BodyOptions } from 'fastify-body-reader'
import { forward, relay } from 'fastify-body-reader/undici'

// Each job as it is written on stock Fastify and with the plugin. An upload is answered with the bytes that were seen.

type Handler = (request: FastifyRequest, reply: FastifyReply) => unknown

interface Side {
  readonly before?: (app: FastifyInstance) => unknown
  readonly body?: BodyOptions
  readonly schema?: object
  readonly handler: Handler
}

export interface Job {
  readonly load: 'upload' | 'relayed answer' | 'file in a form' | 'ten files' | 'download' | 'rows'
  readonly stock: Side
  readonly plugin: Side
}

const { UPSTREAM } = process.env
const CHUNK = 8 * 1024 * 1024
const STREAMED = { parse: false }
export const DOWNLOAD = 'download'
export const ROWS = 100_000

let files = 0
const freshPath = (): string => join(tmpdir(), `saved-${files++}`)

async function count(pieces: AsyncIterable<Buffer>): Promise<number> {
  let bytes = 0
  for await (const piece of pieces) bytes += piece.length
  return bytes
}

async function countAndCheck({ raw, headers }: FastifyRequest): Promise<number> {
  const hash = createHash('sha256')
  let bytes = 0
  for await (const piece of raw) {
    hash.update(piece)
    bytes += piece.length
  }
  if (headers['content-digest'] !== `sha-256=:${hash.digest('base64')}:`) throw new Error('A wrong checksum')
  return bytes
}

async function drain(source: Readable): Promise<number> {
  let bytes = 0
  const write = (piece: Buffer, _encoding: string, done: () => void): void => {
    bytes += piece.length
    done()
  }
  await pipeline(source, new Writable({ write }))
  return bytes
}

async function inFile(source: Readable, use: (path: string, size: number) => Promise<number>): Promise<number> {
  const path = freshPath()
  const file = createWriteStream(path)
  await pipeline(source, file)
  return use(path, file.bytesWritten).finally(() => unlink(path))
}

async function collectChunks({ raw }: FastifyRequest): Promise<number> {
  let [bytes, held] = [0, 0]
  let pieces: Buffer[] = []
  for await (const piece of raw) {
    pieces.push(piece)
    held += piece.length
    if (held < CHUNK) continue
    bytes += Buffer.concat(pieces).length
    pieces = []
    held = 0
  }
  return bytes + Buffer.concat(pieces).length
}

async function* rows(): AsyncGenerator<string> {
  for (let id = 0; id < ROWS; id++) yield `{"id":${id},"name":"row"}\n`
}

async function* headerAndFile(): AsyncGenerator<string | Buffer> {
  yield 'header\n'
  yield* createReadStream(join(tmpdir(), DOWNLOAD))
}

const theirForms: Pick<Side, 'before'> = {
  before: (app) => app.register(multipart, { limits: { fileSize: Infinity } }),
}
const theirFile: Side = { ...theirForms, handler: async (request) => count((await request.file())?.file as Readable) }

const objectOf = (property: (index: number) => object): object => ({
  body: {
    type: 'object',
    properties: Object.fromEntries(Array.from({ length: 10 }, (_, at) => [`part${at}`, property(at)])),
  },
})

export const JOBS: Record<string, Job> = {
  '`for await` over `request.content`': {
    load: 'upload',
    stock: { handler: ({ raw }) => count(raw) },
    plugin: { body: STREAMED, handler: ({ content }) => count(content) },
  },
  '`pipeline(content.stream(), sink)`': {
    load: 'upload',
    stock: { handler: ({ raw }) => drain(raw) },
    plugin: { body: STREAMED, handler: ({ content }) => drain(content.stream()) },
  },
  "`chunks('8mb')`": {
    load: 'upload',
    stock: { handler: collectChunks },
    plugin: {
      body: STREAMED,
      async handler({ content }) {
        let bytes = 0
        for await (const { data } of content.reader().chunks(CHUNK)) bytes += data.length
        return bytes
      },
    },
  },
  '`for await` under `checksum`': {
    load: 'upload',
    stock: { handler: countAndCheck },
    plugin: { body: { ...STREAMED, checksum: true }, handler: ({ content }) => count(content) },
  },
  '`forward` and `relay` of an answer of 64 MiB': {
    load: 'relayed answer',
    stock: {
      before: (app) => app.register(proxy, { upstream: `${UPSTREAM}/large`, prefix: '/relayed' }),
      handler: async () => 'Not used',
    },
    plugin: {
      before: (app) =>
        app.get('/relayed', async (request, reply) => relay(reply, await forward(request, `${UPSTREAM}/large`))),
      handler: async () => 'Not used',
    },
  },
  '`saveTo`': {
    load: 'upload',
    stock: { handler: ({ raw }) => inFile(raw, async (_path, size) => size) },
    plugin: {
      body: STREAMED,
      async handler({ content }) {
        const path = freshPath()
        const { size } = await content.saveTo(path)
        return unlink(path).then(() => size)
      },
    },
  },
  'A cached upload, read twice': {
    load: 'upload',
    stock: {
      handler: ({ raw }) =>
        inFile(raw, async (path) => Math.min(await count(createReadStream(path)), await count(createReadStream(path)))),
    },
    plugin: {
      body: { ...STREAMED, cache: true },
      handler: async ({ content }) => Math.min(await count(content), await count(content)),
    },
  },
  '`sendParts` of a header and a file': {
    load: 'download',
    stock: { handler: (_request, reply) => reply.send(Readable.from(headerAndFile())) },
    plugin: { handler: (_request, reply) => reply.sendParts('header\n', createReadStream(join(tmpdir(), DOWNLOAD))) },
  },
  '`sendParts` of 100,000 rows': {
    load: 'rows',
    stock: { handler: (_request, reply) => reply.send(Readable.from(rows())) },
    plugin: { handler: (_request, reply) => reply.sendParts(rows()) },
  },
  '@fastify/multipart beside the plugin, uncached': {
    load: 'file in a form',
    stock: theirFile,
    plugin: { ...theirFile, body: { cache: false } },
  },
  'One file through `parts()`, uncached': {
    load: 'file in a form',
    stock: theirFile,
    plugin: {
      body: STREAMED,
      async handler({ content }) {
        let bytes = 0
        for await (const part of content.parts()) bytes += await count(part.content)
        return bytes
      },
    },
  },
  'A form of ten files, each saved': {
    load: 'ten files',
    stock: {
      ...theirForms,
      async handler(request) {
        const { files: saved } = await request.saveRequestFiles()
        for (const { filepath } of saved) {
          const path = freshPath()
          await rename(filepath, path).then(() => unlink(path))
        }
        return saved.length
      },
    },
    plugin: {
      body: { form: true },
      schema: objectOf(() => ({ type: 'string', format: 'binary' })),
      async handler({ body, content }) {
        let saved = 0
        for (const name of Object.keys(body as object)) {
          const part = await content.file(name)
          const path = freshPath()
          await part.content.saveTo(path).then(() => unlink(path))
          saved++
        }
        return saved
      },
    },
  },
}
