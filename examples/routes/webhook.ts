import { createHmac, timingSafeEqual } from 'node:crypto'
import type { FastifyPluginAsyncTypebox } from '@fastify/type-provider-typebox'
import { BodyErrorResponse } from 'fastify-body-reader'
import { Type } from 'typebox'

const Envelope = Type.Object({ type: Type.String() })
const OrderPaid = Type.Object({ order: Type.Object({ id: Type.Integer() }) })
const Receipt = Type.Object({ type: Type.String(), order: Type.Integer() })

export function sign(secret: string, bytes: string | Buffer): string {
  return createHmac('sha256', secret).update(bytes).digest('hex')
}

/** Rewind: one body is verified as bytes, parsed by Fastify, and parsed again as the event that it turns out to be. */
export const webhook: FastifyPluginAsyncTypebox<{ secret: string }> = async (app, { secret }) => {
  app.post(
    '/webhook',
    {
      config: { body: { limit: '1kb' } },
      schema: { body: Envelope, response: { 200: Receipt, '4xx': BodyErrorResponse } },
      // A read in a hook takes nothing from the parser, so nothing unsigned is ever parsed.
      onRequest: async (request) => {
        const expected = Buffer.from(sign(secret, await request.content.raw.bytes()))
        const given = Buffer.from(String(request.headers['x-signature']))
        if (given.length !== expected.length || !timingSafeEqual(given, expected)) {
          throw Object.assign(new Error('The x-signature header does not match the body.'), { statusCode: 401 })
        }
      },
    },
    async (request) => {
      const { order } = await request.content.json(OrderPaid)
      return { type: request.body.type, order: order.id }
    },
  )
}
