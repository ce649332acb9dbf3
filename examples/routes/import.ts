import type { FastifyPluginAsyncTypebox } from '@fastify/type-provider-typebox'
import { BodyErrorResponse, type Reader } from 'fastify-body-reader'
import { Type } from 'typebox'

const Row = Type.Object({ name: Type.String(), amount: Type.Number() })
const Summary = Type.Object({ rows: Type.Integer(), total: Type.Number() })

/** Whether the first bracket opens an array. No row is one, and a mark or a wide charset adds no bracket. */
async function isArray(reader: Reader): Promise<boolean> {
  return /[[{]/.exec((await reader.peek(256)).toString('latin1'))?.[0] === '['
}

/** An import of a JSON array or of NDJSON: each row is checked and handled as it arrives, and a bad one is named. */
export const importRows: FastifyPluginAsyncTypebox = async (app) => {
  app.post(
    '/import',
    {
      config: { body: { limit: '1gb', parse: false } },
      schema: { response: { 200: Summary, '4xx': BodyErrorResponse } },
    },
    async (request) => {
      const summary = { rows: 0, total: 0 }
      const reader = request.content.reader()
      const options = { limit: '64kb' }
      const isList = await isArray(reader)
      const rows = isList ? reader.items(Row, options) : reader.ndjson(Row, options)
      for await (const row of rows) {
        summary.rows++
        summary.total += row.amount
      }
      return summary
    },
  )
}
