import { cp, mkdtemp, readdir, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { snippetUnder } from '../support/readme.js'
import { run } from '../support/shell.js'

// The packed package, beside the real test runner, framework and runtimes.

const TSC = resolve('node_modules/.bin/tsc')
const INSTALL = ['install', '--prefer-offline', '--no-audit']
/** undici 8 needs Node 22.19 or later. */
const NEWER_NODE = process.env.NEWER_NODE ?? (Number.parseInt(process.versions.node, 10) > 22 && process.execPath)

let project: string
const inProject = (program: string, ...parameters: string[]) => run(program, parameters, project)

beforeAll(async () => {
  project = await mkdtemp(join(tmpdir(), 'body-reader-stacks-'))
  await cp('test/package/stacks', project, { recursive: true })
  await run('npm', ['pack', '--pack-destination', project])
  await inProject('npm', ...INSTALL, `./${(await readdir(project)).find((name) => name.endsWith('.tgz'))}`)
})
afterAll(() => rm(project, { recursive: true }))

test.each([
  ['Node', 'node', 'runtime.mjs'],
  ['Deno', 'node_modules/.bin/deno', 'run', '--allow-all', 'runtime.mjs'],
  ['Bun', 'node_modules/.bin/bun', 'runtime.mjs'],
  ['import and require together', 'node', 'both.mjs'],
])('the main job runs on %s', async (_name, ...command) => {
  expect(await inProject(...command)).toBe('passed\n')
})

test('it runs in Jest, as that comes, on CommonJS', async () => {
  const report = JSON.parse(await inProject('node_modules/.bin/jest', '--json'))
  expect([report.numPassedTests, report.success]).toEqual([1, true])
})

test('in NestJS, the recipe limits one route, checks a signature, and keeps the status and code of a refusal', async () => {
  await writeFile(join(project, 'recipe.ts'), await snippetUnder('docs/recipes.md', 'NestJS'))
  const options = ['--strict', '--skipLibCheck', '--types', 'node', '--module', 'nodenext']
  await inProject(TSC, ...options, '--experimentalDecorators', '--emitDecoratorMetadata', 'recipe.ts')
  const [, answers] = /answers: (.*)/.exec(await inProject('node', 'nest.mjs'))
  expect(JSON.parse(answers)).toEqual([
    '201 paid',
    '401 undefined',
    '400 BODY_TOO_LARGE',
    '201 3145728',
    '400 BODY_TOO_LARGE',
  ])
})

test('Sentry has the body with the recipe, and not without', async () => {
  await writeFile(join(project, 'sentry-recipe.js'), await snippetUnder('docs/recipes.md', 'Sentry'))
  expect(await inProject('node', 'sentry.mjs', 'recipe')).toBe('{"id":7}\n')
  expect(await inProject('node', 'sentry.mjs')).toBe('undefined\n')
})

test('beside tRPC and Mercurius, the recipe raises the limit for uploads alone, and each refusal arrives', async () => {
  await writeFile(
    join(project, 'routes-recipe.js'),
    await snippetUnder('docs/migrating.md', 'Routes that another plugin declares'),
  )
  const [uploaded, tooLarge, json, ...trpc] = JSON.parse(await inProject('node', 'graphql.mjs'))
  expect([uploaded, tooLarge[0], json[0]]).toEqual([[200, 5e6], 413, 413])
  expect(trpc).toEqual([
    [200, 'é'],
    [413, 'BODY_TOO_LARGE'],
  ])
})

test.runIf(NEWER_NODE)('it installs and runs beside undici 8', async () => {
  await inProject('npm', ...INSTALL, '--strict-peer-deps', 'undici@8')
  expect(await inProject(NEWER_NODE, 'runtime.mjs')).toBe('passed\n')
})

test('without file-type, a form that names no types runs, and one that does stops start-up with the command', async () => {
  // Nest has file-type among its own dependencies, so this takes a project with nothing else in it.
  const bare = await mkdtemp(join(tmpdir(), 'body-reader-bare-'))
  onTestFinished(() => rm(bare, { recursive: true }))
  await writeFile(join(bare, 'package.json'), '{}')
  await cp('test/package/stacks/bare.mjs', join(bare, 'bare.mjs'))
  const tarball = (await readdir(project)).find((name) => name.endsWith('.tgz'))
  await run('npm', [...INSTALL, join(project, tarball), 'fastify@5.12.8'], bare)
  // With so few descriptors, Node 20 cannot import TypeBox, whose files it opens all at once.
  const printed = await run('sh', ['-c', 'ulimit -n 64; node bare.mjs'], bare)
  expect(printed.split('\n')).toEqual(['ready', expect.stringContaining('npm install file-type'), '7', ''])
})
