import type { FastifyPluginAsyncTypebox } from '@fastify/type-provider-typebox'
import { BodyErrorResponse } from 'fastify-body-reader'
import { signedBy } from 'fastify-body-reader/webhooks'
import { Type } from 'typebox'

const Envelope = Type.Object({ type: Type.String() })
const OrderPaid = Type.Object({ order: Type.Object({ id: Type.Integer() }) })
const Receipt = Type.Object({ type: Type.String(), order: Type.Integer() })

/** Rewind: Fastify parses a body, and its exact bytes are still there. */
export const rewind: FastifyPluginAsyncTypebox<{ secret: string }> = async (app, { secret }) => {
  // If the request has a Content-Digest that does not match, the handler never runs.
  const config = { body: { limit: '64kb', checksum: true } }

  app.post('/twice', { config }, async ({ body, content }) => {
    const bytes = await content.raw.bytes() // a second read
    const sha256 = await content.raw.digest('sha256') // and a third
    return { parsed: body, bytes: bytes.length, sha256 }
  })

  // One body is verified as bytes, parsed by Fastify, and parsed again as the event that it turns out to be.
  app.post(
    '/webhook',
    {
      config: { body: { limit: '1kb' } },
      schema: { body: Envelope, response: { 200: Receipt, '4xx': BodyErrorResponse } },
      // A read in a hook takes nothing from the parser, so nothing unsigned is ever parsed.
      onRequest: signedBy({ header: 'x-signature' }, secret),
    },
    async (request) => {
      const { order } = await request.content.json(OrderPaid)
      return { type: request.body.type, order: order.id }
    },
  )
}
