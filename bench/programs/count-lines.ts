// Counts the lines of a file in one of three ways, and prints the CPU-seconds that it took.
import { once } from 'node:events'
import { createReadStream } from 'node:fs'
import { createInterface } from 'node:readline'
import { Reader } from 'fastify-body-reader/io'

const [way, path, expected] = process.argv.slice(2) as [string, string, string]
const before = process.cpuUsage()
const input = createReadStream(path)
let count = 0

if (way === 'events') {
  await once(
    createInterface({ input, crlfDelay: Infinity }).on('line', () => count++),
    'close',
  )
} else {
  const lines = way === 'plugin' ? Reader.from(input).lines() : createInterface({ input, crlfDelay: Infinity })
  for await (const _line of lines) count++
}

const { user, system } = process.cpuUsage(before)
if (count !== Number(expected)) throw new Error(`Counted ${count} lines of ${expected}`)
console.log((user + system) / 1e6)
