import { createHash } from 'node:crypto'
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

  // The same for the first file of a plain form.
  app.post('/form', { config, schema }, async (request) => {
    let first: Static<typeof Digest> | undefined
    for await (const { filename, content } of request.content.parts()) {
      if (filename !== undefined) first ??= await digest(content.reader())
    }
    return first ?? digest(Reader.from(''))
  })
}
