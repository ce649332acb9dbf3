// Reads a CSV file into typed and checked rows in one of several ways, and prints the CPU-seconds that it took.
import { readFileSync } from 'node:fs'
import { Readable } from 'node:stream'
import { parse } from 'csv-parse'
import { Reader } from 'fastify-body-reader/io'
import Papa from 'papaparse'
import { Compile } from 'typebox/compile'
import { inferSchema, initParser, type Parser } from 'udsv'
import { SALE } from '../documents.js'

const [way, path, expected] = process.argv.slice(2) as [string, string, string]
const bytes = readFileSync(path)
const PIECE = 64 * 1024
const pieces = Array.from({ length: Math.ceil(bytes.length / PIECE) }, (_, at) =>
  bytes.subarray(at * PIECE, (at + 1) * PIECE),
)
const validator = Compile(SALE)

/** The peers convert by hand, which is faster than their own casting, and then have the same check. */
function isSale({ id, name, note, price, paid }: Record<string, string>): boolean {
  return validator.Check({ id: Number(id), name, note, price: Number(price), paid: paid === 'true' })
}

/** Each gives the number of good rows. */
const WAYS: Record<string, () => Promise<number>> = {
  async rows() {
    let total = 0
    for await (const _row of Reader.from(pieces).csv(SALE)) total++
    return total
  },
  async batches() {
    let total = 0
    for await (const rows of Reader.from(pieces).csv(SALE, { batch: 1000 })) total += rows.length
    return total
  },
  async prepare() {
    let total = 0
    const prepare = (cells: Record<string, string>) =>
      cells.name === 'Total' ? null : { ...cells, note: cells.note?.trim() }
    for await (const rows of Reader.from(pieces).csv(SALE, { batch: 1000, prepare })) total += rows.length
    return total
  },
  /** uDSV converts by the types of the first rows, in a function that it generates. */
  async udsv() {
    let total = 0
    let parser: Parser | undefined
    const count = (row: unknown): void => {
      total += Number(validator.Check(row))
    }
    for await (const text of Readable.from(pieces, { objectMode: false }).setEncoding('utf8')) {
      parser ??= initParser(inferSchema(text))
      parser.chunk<Record<string, unknown>>(text, parser.typedObjs, count)
    }
    parser?.end()
    return total
  },
  async 'csv-parse'() {
    let total = 0
    for await (const row of Readable.from(pieces).pipe(parse({ columns: true }))) total += Number(isSale(row))
    return total
  },
  papa: () =>
    new Promise((resolve) => {
      let total = 0
      Papa.parse<Record<string, string>>(Readable.from(pieces, { objectMode: false }).setEncoding('utf8'), {
        header: true,
        chunk: ({ data }) => {
          for (const row of data) total += Number(isSale(row))
        },
        complete: () => resolve(total),
      })
    }),
}

const before = process.cpuUsage()
const total = await WAYS[way]?.()
const { user, system } = process.cpuUsage(before)
if (total !== Number(expected)) throw new Error(`${way} counted ${total} of ${expected}`)
console.log((user + system) / 1e6)
