import { mkdtemp, rename, rm, stat, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { packInto } from '../support/pack.js'
import { run } from '../support/shell.js'

// The packed package in apps that have other versions of its optional peers, or none, and in a bundle.

const APP = `
import { createRequire } from 'node:module'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'

async function main([feature]) {
  if (feature === 'undici') createRequire(process.argv[1])('fastify-body-reader/undici')
  const app = Fastify()
  await app.register(bodyReader)
  const photo = { type: 'string', format: 'binary', ...(feature === 'types' && { contentMediaType: 'image/png' }) }
  app.post('/form', { schema: { body: { type: 'object', properties: { photo } } }, config: { body: { form: true } } }, () => 1)
  app.post('/', { config: { body: { parse: false } } }, async ({ content }) => {
    const schema = { type: 'object', properties: { day: { type: 'string', format: 'date' } } }
    for await (const row of content.reader().csv(schema)) return row
  })
  return (await app.inject({ method: 'POST', url: '/', body: 'day\\n24.12.2026' })).body
}
main(process.argv.slice(2)).then(console.log, (error) => console.log(error.message))
`
const ROW = '{"day":"2026-12-24"}\n'

let outside: string
let tarball: string

beforeAll(async () => {
  outside = await mkdtemp(join(tmpdir(), 'body-reader-adoption-'))
  tarball = await packInto(outside)
})
afterAll(() => rm(outside, { recursive: true }))

/** An app that has those packages first, and then gets ours. */
async function appWith(...packages) {
  const project = await mkdtemp(join(outside, 'app-'))
  await writeFile(join(project, 'package.json'), '{}')
  await writeFile(join(project, 'app.mjs'), APP)
  for (const names of [['fastify@5', ...packages], [tarball]])
    await run('npm', ['install', '--prefer-offline', '--no-audit', '--save-exact', ...names], project)
  return project
}

test.each([
  ['undici@6', 'undici', 'needs undici 7 or later'],
  ['file-type@16', 'types', 'needs file-type 21.3.4 or later'],
  ['file-type@20', 'types', 'needs file-type 21.3.4 or later'],
  ['file-type@21.3.0', 'types', 'needs file-type 21.3.4 or later'],
])(
  'it installs beside %s, and only the feature that needs a newer one stops start-up',
  async (name, feature, message) => {
    const project = await appWith(name)
    expect(await run('node', ['app.mjs'], project)).toBe(ROW)
    expect(await run('node', ['app.mjs', feature], project)).toContain(message)
  },
)

test('esbuild bundles an app that has no file-type, and the bundle runs alone', async () => {
  const project = await appWith()
  const options = ['app.mjs', '--bundle', '--minify', '--platform=node', '--log-level=error', '--outfile=app.cjs']
  await run(resolve('node_modules/.bin/esbuild'), options, project)
  await rename(join(project, 'node_modules'), join(project, 'gone'))
  expect(await run('node', ['app.cjs'], project)).toBe(ROW)
  expect(await run('node', ['app.cjs', 'types'], project)).toContain('npm install file-type')
  // Fastify has about 600 KB of that. docs/recipes.md gives the rest.
  expect((await stat(join(project, 'app.cjs'))).size).toBeLessThan(2e6)
})

test('the packed files name no file that is not packed', async () => {
  const files = await run('tar', ['--list', '--file', tarball])
  expect(files.includes('docker-compose.yml')).toBe(files.includes('Dockerfile'))
})
