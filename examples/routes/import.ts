import type { FastifyPluginAsyncTypebox } from '@fastify/type-provider-typebox'
import { BodyError, type CsvOptions, type Reader } from 'fastify-body-reader'
import { Type } from 'typebox'

/** An import: each row is checked and handled as it arrives. A bad one ends it, or with `?skip=true` is listed. */
export const importRows: FastifyPluginAsyncTypebox = async (app) => {
  const Row = Type.Object({ name: Type.String(), amount: Type.Number() })
  const AnyRow = Type.Record(Type.String(), Type.String())
  const NO_ROW = /^(?:(?:totals?|sum|summe):?$|(?:end of|created on|generated on) )/i
  const config = { body: { limit: '1gb', parse: false, charset: 'windows-1252' } }

  // Without its white space, JSON begins with [{ or with {"key":
  async function rowsOf(reader: Reader, csv: Omit<CsvOptions, 'batch'>) {
    const options = { limit: '64kb', onInvalid: csv.onInvalid }
    const start = (await reader.peek(65_536)).toString('latin1').replace(/[^!-~]/g, '')
    if (/^\[(?:\{|\]$)/.test(start)) return reader.items(Row, options)
    if (/^(?:\{"[^"]*":|\{\}|$)/.test(start)) return reader.ndjson(Row, options)
    return reader.csv(Row, { ...csv, ...options })
  }

  // A record takes every column, so the person can say which is which.
  app.post('/columns', { config }, async ({ content }) => {
    for await (const row of content.reader().csv(AnyRow)) return row
    return {}
  })

  const Query = Type.Object({ skip: Type.Boolean(), name: Type.String(), amount: Type.String() })
  const schema = { querystring: Type.Partial(Query) }
  app.post('/import', { config, schema }, async ({ query, content }, reply) => {
    const result = { rows: 0, total: 0, passed: 0, bad: [] as object[] }
    const rows = await rowsOf(content.reader(), {
      titles: { name: query.name, amount: query.amount },
      prepare(cells) {
        if (!Object.values(cells).some((text) => NO_ROW.test(text.trim()))) return cells
        result.passed++ // a row of totals, or a footer
        return null
      },
      onInvalid(error) {
        if (!query.skip || result.bad.length === 100) throw error
        result.bad.push({ message: error.message, row: error.row?.slice(0, 200) })
      },
    })
    try {
      for await (const { amount } of rows) {
        result.rows++
        result.total = Math.round((result.total + amount) * 1e6) / 1e6
      }
    } catch (error) {
      if (!query.skip || !(error instanceof BodyError)) throw error
      return reply.code(error.statusCode).send({ ...result, code: error.code, message: error.message })
    }
    return query.skip ? result : { rows: result.rows, total: result.total }
  })
}
