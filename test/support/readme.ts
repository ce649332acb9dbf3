import { randomUUID } from 'node:crypto'
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises'
import { resolve } from 'node:path'
import { expect, onTestFinished, vi } from 'vitest'
import { temporaryDirectory } from './process.js'
import { serve } from './serve.js'
import { run } from './shell.js'

export const GUIDES = [
  'limit-a-route',
  'take-a-form',
  'show-form-errors',
  'stream-an-upload',
  'check-a-webhook',
  'import',
  'export',
  'proxy',
  'frames',
  'blob-store',
  'gateway',
]

/** Runs the README's curl lines against `url`, checks that they print what it says, and gives them. */
export async function expectReadmeLines(url: string) {
  const [, session] = /```console\n(.*?)```/s.exec(await readFile('README.md', 'utf8'))
  const steps = session
    .split(/^\$ /m)
    .slice(1)
    .map((step) => step.replaceAll('http://127.0.0.1:3000', url).trim().split('\n'))
  expect(steps).toHaveLength(6)
  for (const [command, ...output] of steps) expect((await run('bash', ['-c', command])).trim()).toBe(output.join('\n'))
  return steps.map(([command]) => command)
}

/** The first block of a language under a heading of a page. */
export async function snippetUnder(page: string, heading: string, language = 'ts') {
  const [, section] = (await readFile(page, 'utf8')).split(`## ${heading}\n`)
  return new RegExp(`\`{3}${language}(?: \\w+)?\\n(.*?)\`{3}`, 's').exec(section)[1]
}

/** Runs the block under a heading of a page in docs/, and gives what it exports. */
export async function runSnippet(page: string, heading: string, globals: object, beforeRun = () => {}) {
  const path = resolve(`build/recipes/${randomUUID()}.ts`)
  await mkdir('build/recipes', { recursive: true })
  await writeFile(path, await snippetUnder(`docs/${page}.md`, heading))
  for (const [name, value] of Object.entries(globals)) vi.stubGlobal(name, value)
  beforeRun()
  return import(path).finally(() => rm(path))
}

/** Starts a server with such a block. */
export async function withRecipe(page: string, heading: string, globals = {}, routes = (_app) => {}) {
  let exported: object | undefined
  const server = await serve(async (app) => {
    exported = await runSnippet(page, heading, { app, ...globals })
    routes(app)
  })
  return { ...server, ...exported }
}

/** Serves a guide's own app, in a directory of its own. */
export async function serveGuide(page: string, setup = (_app) => {}) {
  const [before, dir] = [process.cwd(), await temporaryDirectory()]
  const { app } = await runSnippet(page, 'The app', {}, () => process.chdir(dir))
  onTestFinished(() => process.chdir(before))
  setup(app)
  const url = await app.listen({ host: '127.0.0.1', port: 0 })
  onTestFinished(() => {
    app.server.closeAllConnections()
    return app.close()
  })
  return { url, app }
}
