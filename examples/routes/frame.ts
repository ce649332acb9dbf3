import type { FastifyPluginAsyncTypebox } from '@fastify/type-provider-typebox'

/** Prefix: the body comes back behind a header that states its size. */
export const frame: FastifyPluginAsyncTypebox = async (app) => {
  app.post('/frame', { config: { body: { limit: '64mb', parse: false } } }, (request, reply) =>
    reply.sendPrefixed((size) => `header:${size}\n`, request.content),
  )
}
