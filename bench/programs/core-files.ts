// Prints the source files in which an app with only limits and rewinding runs any function. The app parses JSON and
// reads it again, from memory and from disk, and refuses a body that is too large and one that is no JSON.
import { readFile } from 'node:fs/promises'
import { Session } from 'node:inspector/promises'
import Fastify from 'fastify'
import { jsonDocument } from '../documents.js'

const session = new Session()
session.connect()
await session.post('Profiler.enable')
await session.post('Profiler.startPreciseCoverage', { callCount: true })
const { default: bodyReader } = await import('fastify-body-reader')
// This resets the counts, so what only ran as the package loaded is left out.
await session.post('Profiler.takePreciseCoverage')

const app = Fastify()
await app.register(bodyReader, { limit: '2mb', spool: { threshold: '100kb' } })
app.post('/', async ({ content }) => [(await content.raw.bytes()).length, typeof (await content.json())])
const url = await app.listen({ host: '127.0.0.1', port: 0 })
for (const body of [
  jsonDocument(1e3, 'unicode'),
  jsonDocument(1e6, 'ascii'),
  jsonDocument(9e6, 'ascii'),
  Buffer.from('{'),
]) {
  await (await fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body })).text()
}
await app.close()

const { result } = await session.post('Profiler.takePreciseCoverage')
const files = new Set<string>()
for (const script of result.filter(({ url }) => url.endsWith('.cjs') && !url.includes('node_modules'))) {
  // The build marks where each source file begins in a bundle.
  const marks = [
    ...(await readFile(new URL(script.url, 'file:'), 'utf8')).matchAll(/^\/\/ ((?:src|plugins)\/\S+\.ts)$/gm),
  ]
  for (const [range] of script.functions.map(({ ranges }) => ranges)) {
    const mark = range?.count ? marks.findLast(({ index }) => index < range.startOffset) : undefined
    if (mark !== undefined) files.add(mark[1] as string)
  }
}
console.log([...files].join('\n'))
