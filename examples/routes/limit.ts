import { createHash } from 'node:crypto'
import type { FastifyPluginAsyncTypebox } from '@fastify/type-provider-typebox'
import { BodyErrorResponse, Reader } from 'fastify-body-reader'
import { Type } from 'typebox'

/** Limit: an upload of up to 8 MiB is hashed, and a larger one gets the error. */
export const limit: FastifyPluginAsyncTypebox = async (app) => {
  async function digest(reader: Reader): Promise<object> {
    const hash = createHash('sha256')
    let chunks = 0
    for await (const { data } of reader.chunks('64kb')) {
      hash.update(data)
      chunks++
    }
    return { bytes: reader.position, chunks, sha256: hash.digest('hex') }
  }

  const querystring = Type.Object({ filename: Type.Optional(Type.String()) })
  const schema = { querystring, response: { 200: Type.Unknown(), '4xx': BodyErrorResponse } }

  // No code here checks a size. Past the limit, the read fails and the client gets a 400.
  const config = { body: { limit: '8mb', parse: false } }

  app.post('/upload', { config, schema }, async ({ query, content }) => {
    return { filename: query.filename, ...(await digest(content.reader())) }
  })

  // The same for the first file of a plain form.
  app.post('/form', { config }, async (request) => {
    let first: object | undefined
    for await (const { filename, content } of request.content.parts()) {
      if (filename !== undefined) first ??= await digest(content.reader())
    }
    return first ?? digest(Reader.from(''))
  })
}
