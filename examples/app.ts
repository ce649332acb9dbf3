import { readFile } from 'node:fs/promises'
import Fastify, { type FastifyInstance, type FastifyServerOptions } from 'fastify'
import bodyReader from 'fastify-body-reader'
import { manual } from './manual.js'
import { forms } from './routes/form.js'
import { importRows } from './routes/import.js'
import { limit } from './routes/limit.js'
import { prefix } from './routes/prefix.js'
import { rewind } from './routes/rewind.js'
import { stream } from './routes/stream.js'

export interface ExampleOptions {
  secret: string
  spoolDir?: string | undefined
  server?: FastifyServerOptions
}

export async function buildApp({ secret, spoolDir, server = {} }: ExampleOptions): Promise<FastifyInstance> {
  const app = Fastify(server)
  await app.register(bodyReader, { spool: spoolDir === undefined ? {} : { dir: spoolDir } })

  await app.register(limit)
  await app.register(stream)
  await app.register(rewind, { secret })
  await app.register(prefix)

  await app.register(forms)
  await app.register(importRows)
  await app.register(manual)

  const page = await readFile(new URL('page.html', import.meta.url))
  app.get('/', (_request, reply) => reply.type('text/html; charset=utf-8').send(page))
  app.get('/health', { logLevel: 'warn' }, async () => app.bodyReader.stats())
  app.get('/memory', { logLevel: 'warn' }, async () => ({ rss: process.memoryUsage.rss(), ...app.bodyReader.stats() }))
  return app
}
