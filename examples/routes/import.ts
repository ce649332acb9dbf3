import type { FastifyPluginAsyncTypebox } from '@fastify/type-provider-typebox'
import { BodyErrorResponse } from 'fastify-body-reader'
import { Type } from 'typebox'

const Row = Type.Object({ name: Type.String(), amount: Type.Number() })
const Summary = Type.Object({ rows: Type.Integer(), total: Type.Number() })

/** An NDJSON import: each row is checked and handled as it arrives, and a bad one is named by its line. */
export const ndjsonImport: FastifyPluginAsyncTypebox = async (app) => {
  app.post(
    '/import',
    {
      config: { body: { limit: '1gb', parse: false } },
      schema: { response: { 200: Summary, '4xx': BodyErrorResponse } },
    },
    async (request) => {
      const summary = { rows: 0, total: 0 }
      for await (const row of request.content.reader().ndjson(Row, { limit: '64kb' })) {
        summary.rows++
        summary.total += row.amount
      }
      return summary
    },
  )
}
