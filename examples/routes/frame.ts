import type { FastifyPluginAsyncTypebox } from '@fastify/type-provider-typebox'

/** Prefix: the body comes back behind a header that states its size. */
export const frame: FastifyPluginAsyncTypebox = async (app) => {
  app.post('/frame', { config: { body: { limit: '64mb', parse: false, cache: true } } }, async (request, reply) => {
    // nginx stops passing a request on once its response has begun, so behind it the whole body is taken first.
    if (request.headers['x-forwarded-for'] !== undefined) await request.content.raw.reader().skip(Infinity)
    return reply.sendPrefixed((size) => `header:${size}\n`, request.content)
  })
}
