import { createHash } from 'node:crypto'
import multipart from '@fastify/multipart'
import type { FastifyPluginAsyncTypebox } from '@fastify/type-provider-typebox'
import { BodyErrorResponse, Reader } from 'fastify-body-reader'
import { type Static, Type } from 'typebox'

const Digest = Type.Object({ bytes: Type.Integer(), chunks: Type.Integer(), sha256: Type.String() })
const schema = { response: { 200: Digest, '4xx': BodyErrorResponse } }

async function digest(reader: Reader): Promise<Static<typeof Digest>> {
  const hash = createHash('sha256')
  let chunks = 0
  for await (const { data } of reader.chunks('64kb')) {
    hash.update(data)
    chunks++
  }
  return { bytes: reader.position, chunks, sha256: hash.digest('hex') }
}

/** Stream and limit: an upload is hashed as it arrives, in constant memory. */
export const upload: FastifyPluginAsyncTypebox = async (app) => {
  const config = { body: { limit: '8mb', parse: false } }

  app.post('/upload', { config, schema }, (request) => digest(request.content.reader()))

  // The same for a plain form. The route's limit binds the whole request, so the one for each file is lifted.
  await app.register(multipart, { limits: { fileSize: Infinity } })
  app.post('/form', { config: { body: { limit: '8mb', cache: false } }, schema }, async (request) => {
    const part = await request.file()
    return digest(Reader.from(part?.file ?? ''))
  })
}
