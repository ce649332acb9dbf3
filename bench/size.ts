import { readdir, readFile } from 'node:fs/promises'
import { Session } from 'node:inspector/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import Fastify from 'fastify'
import { jsonDocument } from './documents.js'
import { printHead, printRow } from './harness.js'

/** An app with only limits and rewinding: it parses JSON and reads it again, from memory and from disk, and refuses some. */
async function loadCore(): Promise<() => Promise<void>> {
  const { default: bodyReader } = await import('fastify-body-reader')
  return async () => {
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
  }
}

/** The build marks where each source file begins in a bundle, and V8 tells which functions have run. */
async function filesThatRun(): Promise<Set<string>> {
  const run = await loadCore()
  const session = new Session()
  session.connect()
  await session.post('Profiler.enable')
  await session.post('Profiler.startPreciseCoverage', { callCount: true })
  await run()
  const { result } = await session.post('Profiler.takePreciseCoverage')
  session.disconnect()
  const files = new Set<string>()
  for (const { url, functions } of result.filter(
    ({ url }) => /\/dist\/.*\.cjs$/.test(url) && !url.includes('node_modules'),
  )) {
    const marks = [...(await readFile(fileURLToPath(url), 'utf8')).matchAll(/^\/\/#region ((?:src|plugins)\/\S+)/gm)]
    for (const {
      ranges: [range],
    } of functions) {
      const mark = range?.count ? marks.findLast(({ index }) => index < range.startOffset) : undefined
      if (mark !== undefined) files.add(mark[1] as string)
    }
  }
  return files
}

async function linesIn(files: Iterable<string>): Promise<string> {
  const texts = await Promise.all([...files].map((file) => readFile(file, 'utf8')))
  return String(texts.join('').split('\n').length - 1)
}

export async function size(): Promise<void> {
  const listed = async (top: string): Promise<string[]> =>
    (await readdir(top, { recursive: true })).map((name) => join(top, name))
  const all = [...(await listed('src')), ...(await listed('plugins'))].filter((path) => path.endsWith('.ts'))
  printHead('Lines of source, with comments', 'Files', 'Lines')
  printRow('All', await linesIn(all))
  printRow(
    'Those in which an app with only limits and rewinding runs any function',
    await linesIn(await filesThatRun()),
  )
}
