import { existsSync } from 'node:fs'
import { cp, mkdir, mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { packInto } from '../support/pack.js'
import { launch } from '../support/process.js'
import { expectReadmeLines, GUIDES, snippetUnder } from '../support/readme.js'
import { run } from '../support/shell.js'

const { devDependencies } = JSON.parse(await readFile('package.json', 'utf8'))
const PEERS = [
  'fastify',
  'undici',
  'typebox',
  '@fastify/type-provider-typebox',
  '@fastify/http-proxy',
  '@types/node',
  'file-type',
  'csv-stringify',
  '@fastify/view',
  'eta',
  'marked',
]
const TSC = resolve('node_modules/.bin/tsc')

let outside: string
let tarball: string

beforeAll(async () => {
  outside = await mkdtemp(join(tmpdir(), 'body-reader-package-'))
  tarball = await packInto(outside)
})
afterAll(() => rm(outside, { recursive: true }))

test('publint and arethetypeswrong find nothing', async () => {
  expect(await run('npx', ['publint', '--strict', tarball])).toContain('All good')
  expect(await run('npx', ['attw', tarball])).toContain('No problems found')
})

describe.each([
  ['npm pack', () => tarball],
  // This installs the last commit, without changes that are not committed.
  ['a git URL', () => `git+${pathToFileURL('.').href.replace(/\/$/, '')}`],
])('installed from %s', (name, from) => {
  // Both ways install the same files, so the slow checks of their content run once.
  const once = test.runIf(name === 'npm pack')
  let project: string

  beforeAll(async () => {
    project = await mkdtemp(join(outside, 'project-'))
    await cp('test/package/consumer', project, { recursive: true })
    await writeFile(join(project, 'package.json'), '{ "type": "module" }')
    const peers = PEERS.map((peer) => `${peer}@${devDependencies[peer]}`)
    await run('npm', ['install', '--prefer-offline', '--no-audit', from(), ...peers], project)
  })

  test("the example, imported and type-checked there, gives what the README's lines say", async () => {
    await cp('examples', join(project, 'examples'), { recursive: true })
    const strict = ['--strict', '--skipLibCheck', '--types', 'node', '--module', 'nodenext']
    await run(TSC, [...strict, 'examples/server.ts'], project)
    await expectReadmeLines((await launch(join(project, 'examples/server.js'))).url)
  })

  test('every link of its manual leads to a file', async () => {
    const root = join(project, 'node_modules/fastify-body-reader')
    const pages = ['README.md', ...(await readdir(join(root, 'docs'))).map((name) => `docs/${name}`)]
    for (const page of pages.filter((name) => name.endsWith('.md')).map((name) => join(root, name))) {
      const links = [...(await readFile(page, 'utf8')).matchAll(/\]\((?!https?:)([^)#]+)/g)].map(([, path]) => path)
      expect(links.filter((path) => !existsSync(join(dirname(page), path)))).toEqual([])
    }
  })

  once.each(GUIDES)('the app of the guide %s passes its own test', async (guide) => {
    await mkdir(join(project, guide, 'views'), { recursive: true })
    await writeFile(
      join(project, guide, 'views/product.eta'),
      await snippetUnder('docs/show-form-errors.md', 'The page', 'html'),
    )
    await writeFile(join(project, guide, 'app.ts'), await snippetUnder(`docs/${guide}.md`, 'The app'))
    await writeFile(join(project, guide, 'check.ts'), await snippetUnder(`docs/${guide}.md`, 'Test it'))
    await run(
      TSC,
      ['--strict', '--skipLibCheck', '--types', 'node', '--module', 'nodenext', 'check.ts'],
      join(project, guide),
    )
    expect(await run('node', ['check.js'], join(project, guide))).toBe('')
  })

  test('it works by require', async () => {
    expect(await run('node', ['required.cjs'], project)).toBe(
      '200 32 123456 123456 1234:false,56:true\n400 true BODY_TOO_LARGE\n',
    )
  })

  once.each([
    ['mts', 'nodenext'],
    ['cts', 'nodenext'],
    ['cts', 'node16'],
    ['ts', 'preserve'],
  ])('its types work in a .%s file under %s', async (extension, module) => {
    await cp('test/package/consumer/typed.ts', join(project, `copy.${extension}`))
    expect(
      await run(TSC, ['--noEmit', '--strict', '--types', 'node', '--module', module, `copy.${extension}`], project),
    ).toBe('')
  })

  test('an entry loads no package that it can do without', async () => {
    const loads = (entry) => run('node', ['--no-deprecation', 'loads.mjs', `fastify-body-reader${entry}`], project)
    expect([await loads(''), await loads('/io'), await loads('/webhooks'), await loads('/undici')]).toEqual([
      '',
      '',
      '',
      'undici ',
    ])
  })
})
