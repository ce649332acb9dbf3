import type { FastifyPluginAsyncTypebox } from '@fastify/type-provider-typebox'
import { BodyError, type CsvOptions, type Reader } from 'fastify-body-reader'
import { Type } from 'typebox'
import { Report } from '../report.js'

/** An import: each row is checked and handled as it arrives. A bad one ends it, or with `?skip=true` is listed. */
export const importRows: FastifyPluginAsyncTypebox = async (app) => {
  const config = { body: { limit: '1gb', parse: false, charset: 'windows-1252' } }
  const Query = Type.Object({ skip: Type.Boolean(), name: Type.String(), amount: Type.String() })
  const schema = { querystring: Type.Partial(Query) }

  const Row = Type.Object({ name: Type.String({ pattern: '\\S' }), amount: Type.Number() })
  const TOTAL = /^\s*(?:totals?|sum|summe):?\s*$/i

  app.post('/import', { config, schema }, async ({ query, content }, reply) => {
    const report = new Report()
    const rows = await csvOrJson(content.reader(), {
      titles: { name: query.name, amount: query.amount },
      prepare: (cells, line) => (TOTAL.test(cells.name ?? '') ? report.passOver(cells, line) : cells),
      onInvalid: (error) => (query.skip ? report.addBad(error) : Promise.reject(error)),
    })
    try {
      for await (const row of rows) report.count(row)
    } catch (error) {
      if (!query.skip || !(error instanceof BodyError)) throw error
      return reply.code(error.statusCode).send({ ...report, code: error.code, message: error.message })
    }
    return query.skip ? report : report.brief()
  })

  // Without its white space, JSON begins with [{ or with {"key":
  async function csvOrJson(reader: Reader, csv: Omit<CsvOptions, 'batch'>) {
    const options = { limit: '64kb', onInvalid: csv.onInvalid }
    const start = (await reader.peek(65_536)).toString('latin1').replace(/[^!-~]/g, '')
    if (/^\[(?:\{|\]$)/.test(start)) return reader.items(Row, options)
    if (/^(?:\{"[^"]*":|\{\}|$)/.test(start)) return reader.ndjson(Row, options)
    return reader.csv(Row, { ...csv, ...options })
  }

  // A record takes every column, so the person can say which is which. A short row says too little for that.
  const AnyRow = Type.Record(Type.String(), Type.String())
  app.post('/columns', { config }, async ({ content }) => {
    const report = new Report()
    for await (const row of content.reader().csv(AnyRow, { onInvalid: (error) => report.addBad(error) })) return row
    return {}
  })
}
