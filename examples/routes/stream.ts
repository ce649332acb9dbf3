import { createHash } from 'node:crypto'
import type { FastifyPluginAsyncTypebox } from '@fastify/type-provider-typebox'

/** Stream: a body is read as it arrives, in constant memory and with nothing on disk. */
export const stream: FastifyPluginAsyncTypebox = async (app) => {
  const large = { body: { limit: '16gb', parse: false } }

  app.post('/files', { config: large }, async (request) => {
    const files = []
    for await (const { filename, content } of request.content.parts()) {
      if (filename === undefined) continue
      const hash = createHash('sha256')
      for await (const piece of content) hash.update(piece)
      files.push({ filename, bytes: content.received, sha256: hash.digest('hex') })
    }
    return files
  })

  const small = { body: { limit: '1kb', parse: false } }

  app.post('/chunks', { config: small }, async (request) => {
    const chunks = []
    for await (const { data, offset, last } of request.content.reader().chunks(16)) {
      chunks.push({ offset, bytes: data.length, last })
    }
    return chunks
  })
}
