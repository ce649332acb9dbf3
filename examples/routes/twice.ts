import { createHash } from 'node:crypto'
import type { FastifyPluginAsyncTypebox } from '@fastify/type-provider-typebox'

/** Rewind: Fastify has parsed the body, and the handler reads its exact bytes again. */
export const twice: FastifyPluginAsyncTypebox = async (app) => {
  app.post('/twice', { config: { body: { limit: '64kb' } } }, async (request) => {
    const bytes = await request.content.raw.bytes()
    const sha256 = createHash('sha256').update(bytes).digest('hex')
    return { parsed: request.body, bytes: bytes.length, sha256 }
  })
}
