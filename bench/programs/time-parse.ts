// Parses a file in one of several ways, and prints the CPU-seconds that it took. Reading the file is not counted.
import { readFileSync } from 'node:fs'
import { parseChunked } from '@discoveryjs/json-ext'
import { JSONParser } from '@streamparser/json'
import { Content, Reader } from 'fastify-body-reader/io'

const [way, path, expected] = process.argv.slice(2) as [string, string, string]
const bytes = readFileSync(path)
const PIECE = 64 * 1024
const pieces = Array.from({ length: Math.ceil(bytes.length / PIECE) }, (_, at) =>
  bytes.subarray(at * PIECE, (at + 1) * PIECE),
)

async function count(values: AsyncIterable<unknown>): Promise<number> {
  let total = 0
  for await (const _value of values) total++
  return total
}

/** For work that is too short to time once. */
async function repeated(times: number, work: () => number | Promise<number>): Promise<number> {
  for (let round = 1; round < times; round++) await work()
  return work()
}

function linesIn(charset: string): Promise<number> {
  const spool = { threshold: Infinity, memory: Infinity }
  return count(
    Content.from(pieces, { type: `text/plain; charset=${charset}`, spool })
      .reader()
      .lines(),
  )
}

/** Each gives the number of items, fields or lines. */
const WAYS: Record<string, () => number | Promise<number>> = {
  items: () => count(Reader.from(pieces).items()),
  'JSON.parse': () => JSON.parse(bytes.toString()).length,
  'json-ext': async () => (await parseChunked(pieces)).length,
  streamparser() {
    let total = 0
    const parser = new JSONParser({ paths: ['$.*'], keepStack: false })
    parser.onValue = () => void total++
    for (const piece of pieces) parser.write(piece)
    return total
  },
  form: () =>
    repeated(100, async () => {
      const content = Content.from(bytes, { spool: { threshold: Infinity } })
      return (await content.form().finally(() => content.release())).size
    }),
  URLSearchParams: () => repeated(100, () => new URLSearchParams(bytes.toString()).size),
  'utf-8': () => linesIn('utf-8'),
  'windows-1252': () => linesIn('windows-1252'),
}

const before = process.cpuUsage()
const total = await WAYS[way]?.()
const { user, system } = process.cpuUsage(before)
if (total !== Number(expected)) throw new Error(`${way} counted ${total} of ${expected}`)
console.log((user + system) / 1e6)
