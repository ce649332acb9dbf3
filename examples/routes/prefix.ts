import type { FastifyPluginAsyncTypebox } from '@fastify/type-provider-typebox'

/** Prefix: a body goes out behind a header that states its size, and such frames are read back. */
export const prefix: FastifyPluginAsyncTypebox = async (app) => {
  // nginx stops passing a request on once its response has begun, so behind it the whole body is taken first.
  app.addHook('preHandler', async ({ headers, content }) => {
    if (headers['x-forwarded-for'] !== undefined) await content.raw.reader().skip(Infinity)
  })

  function header(size: number): Buffer {
    const bytes = Buffer.alloc(4)
    bytes.writeUInt32BE(size)
    return bytes
  }

  const config = { body: { limit: '64kb', parse: false, cache: true } }

  app.post('/prefix', { config }, ({ content }, reply) => reply.sendPrefixed(header, content))

  app.post('/frames', { config }, async ({ content }) => {
    const texts = []
    for await (const { data } of content.reader().frames('uint32be')) texts.push(`${data}`)
    return texts
  })

  // The same with a header of text, for curl.
  app.post('/frame', { config: { body: { ...config.body, limit: '64mb' } } }, (request, reply) => {
    return reply.sendPrefixed((size) => `header:${size}\n`, request.content)
  })
}
