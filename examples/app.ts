import { readFile } from 'node:fs/promises'
import Fastify, { type FastifyInstance, type FastifyServerOptions } from 'fastify'
import bodyReader from 'fastify-body-reader'
import { forms } from './routes/form.js'
import { frame } from './routes/frame.js'
import { importRows } from './routes/import.js'
import { twice } from './routes/twice.js'
import { upload } from './routes/upload.js'
import { webhook } from './routes/webhook.js'

export interface ExampleOptions {
  secret: string
  spoolDir?: string | undefined
  server?: FastifyServerOptions
}

export async function buildApp({ secret, spoolDir, server = {} }: ExampleOptions): Promise<FastifyInstance> {
  const app = Fastify(server)
  await app.register(bodyReader, { spool: spoolDir === undefined ? {} : { dir: spoolDir } })

  await app.register(webhook, { secret })
  await app.register(upload)
  await app.register(forms)
  await app.register(twice)
  await app.register(frame)
  await app.register(importRows)

  const page = await readFile(new URL('page.html', import.meta.url))
  app.get('/', (_request, reply) => reply.type('text/html; charset=utf-8').send(page))
  for (const path of ['/README.md', '/docs/:page(^[a-z-]+$).md']) {
    app.get<{ Params: { page?: string } }>(path, async ({ params }, reply) => {
      const file = new URL(params.page ? `../docs/${params.page}.md` : '../README.md', import.meta.url)
      const text = await readFile(file).catch(() => undefined)
      return text ? reply.type('text/plain; charset=utf-8').send(text) : reply.callNotFound()
    })
  }
  app.get('/health', { logLevel: 'warn' }, async () => app.bodyReader.stats())
  app.get('/memory', { logLevel: 'warn' }, async () => ({ rss: process.memoryUsage.rss(), ...app.bodyReader.stats() }))
  return app
}
