import { createHash } from 'node:crypto'
import type { FastifyPluginAsyncTypebox } from '@fastify/type-provider-typebox'
import { BodyErrorResponse, Reader } from 'fastify-body-reader'
import { Type } from 'typebox'

/** Stream and limit: an upload is hashed as it arrives, in constant memory. */
export const upload: FastifyPluginAsyncTypebox = async (app) => {
  async function digest(reader: Reader): Promise<object> {
    const hash = createHash('sha256')
    let chunks = 0
    for await (const { data } of reader.chunks('64kb')) {
      hash.update(data)
      chunks++
    }
    return { bytes: reader.position, chunks, sha256: hash.digest('hex') }
  }

  const config = { body: { limit: '8mb', parse: false } }
  const querystring = Type.Object({ filename: Type.Optional(Type.String()) })
  const schema = { querystring, response: { 200: Type.Unknown(), '4xx': BodyErrorResponse } }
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
