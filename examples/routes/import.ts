import type { FastifyPluginAsyncTypebox } from '@fastify/type-provider-typebox'
import type { BodyError, Reader, RowOptions } from 'fastify-body-reader'
import { type Static, Type } from 'typebox'

/** An import: each row is checked and handled as it arrives. A bad one ends it, or with `?skip=true` is listed. */
export const importRows: FastifyPluginAsyncTypebox = async (app) => {
  const Row = Type.Object({ name: Type.String(), amount: Type.Number() })

  // JSON begins with a bracket, after any white space or byte-order mark.
  async function rowsOf(reader: Reader, options: RowOptions): Promise<AsyncIterable<Static<typeof Row>>> {
    const first = /[!-~]/.exec((await reader.peek(65_536)).toString('latin1'))?.[0] ?? '{'
    if (first === '[') return reader.items(Row, options)
    return first === '{' ? reader.ndjson(Row, options) : reader.csv(Row, options)
  }

  const config = { body: { limit: '1gb', parse: false, charset: 'windows-1252' } }
  const schema = { querystring: Type.Object({ skip: Type.Optional(Type.Boolean()) }) }
  app.post('/import', { config, schema }, async ({ query, content }) => {
    const bad: object[] = []
    const onInvalid = (error: BodyError): void => {
      if (!query.skip || bad.length === 100) throw error
      bad.push({ message: error.message, row: error.row?.slice(0, 200) })
    }
    let [rows, millionths] = [0, 0]
    for await (const { amount } of await rowsOf(content.reader(), { limit: '64kb', onInvalid })) {
      rows++
      millionths += Math.round(amount * 1e6) // whole numbers add up exactly
    }
    return { rows, total: millionths / 1e6, ...(query.skip && { bad }) }
  })
}
