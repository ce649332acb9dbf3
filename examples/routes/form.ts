import { createHash } from 'node:crypto'
import type { FastifyPluginAsyncTypebox } from '@fastify/type-provider-typebox'
import { Type } from 'typebox'

const Profile = Type.Object({ name: Type.String(), age: Type.Integer(), photo: Type.String({ format: 'binary' }) })

async function sha256(pieces: AsyncIterable<Buffer>): Promise<string> {
  const hash = createHash('sha256')
  for await (const piece of pieces) hash.update(piece)
  return hash.digest('hex')
}

export const forms: FastifyPluginAsyncTypebox = async (app) => {
  // A whole form: its fields are validated, in any order. A real route would call `photo.content.saveTo(path)`.
  const schema = { consumes: ['multipart/form-data'], body: Profile }
  app.post('/profile', { schema, config: { body: { limit: '20mb', multipart: true } } }, async (request) => {
    const photo = await request.content.file('photo')
    return { ...request.body, bytes: photo.content.size, sha256: await sha256(photo.content) }
  })

  // A form as it arrives, in constant memory and with nothing on disk.
  const huge = { body: { limit: '16gb', parse: false } }
  app.post('/files', { config: huge }, async (request) => {
    const files = []
    for await (const { filename, content } of request.content.parts()) {
      if (filename !== undefined) files.push({ filename, sha256: await sha256(content) })
    }
    return files
  })
}
