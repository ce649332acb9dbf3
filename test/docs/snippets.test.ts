import { existsSync } from 'node:fs'
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { basename, dirname, join, resolve } from 'node:path'
import { formatWithOptions } from 'node:util'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { expect, onTestFinished, test, vi } from 'vitest'
import { IS_LONG } from '../support/draws.js'
import { temporaryDirectory } from '../support/process.js'
import { exampleOf, publicApi } from '../support/public-api.js'
import { GUIDES, snippetUnder } from '../support/readme.js'
import { run } from '../support/shell.js'

const OUT = resolve('build/snippets')
const pages = ['README.md', ...(await readdir('docs')).map((name) => `docs/${name}`)].filter((name) =>
  name.endsWith('.md'),
)
const snippets: string[] = []

/** A block of code, and the block of text that follows it, if one does. That is what the code prints. */
const BLOCK = /(<!-- setup -->\n\n)?```ts\n((?:(?!```).)*)```(\n\n```text\n(?:(?!```).)*```)?/gs
const nameOf = (page, index) => `${basename(page, '.md')}/${index || 'app'}.ts`
const withExamples = new Set<string>()

// The first block of a page is its app, which a guide's test imports. A block marked "setup" begins each later example.
await rm(OUT, { recursive: true, force: true })
for (const page of pages) {
  await mkdir(join(OUT, basename(page, '.md')), { recursive: true })
  let setup = ''
  for (const [index, [, isSetup, code, output]] of [...(await readFile(page, 'utf8')).matchAll(BLOCK)].entries()) {
    if (isSetup) setup = code
    if (output) withExamples.add(page)
    snippets.push(nameOf(page, index))
    await writeFile(join(OUT, snippets.at(-1)), `${output ? setup : ''}${code}export {}\n`)
  }
}

// With `--update`, this writes the results into the pages.
test.each([...withExamples])('each example in %s prints what the page shows', async (page) => {
  const text = await readFile(page, 'utf8')
  const before = process.cwd()
  process.chdir(await temporaryDirectory())
  const log = vi.spyOn(console, 'log').mockImplementation(() => {})
  onTestFinished(() => [process.chdir(before), log.mockRestore()])
  vi.stubGlobal('runJob', async (job) => console.log('The job has', job))
  const blocks = []
  for (const [index, [block, , , output]] of [...text.matchAll(BLOCK)].entries()) {
    log.mockClear()
    // A recipe is for an app that has registered the plugin.
    if (output) vi.stubGlobal('app', await Fastify().register(bodyReader))
    if (output) await import(join(OUT, nameOf(page, index)))
    const lines = log.mock.calls.map((values) =>
      formatWithOptions({ breakLength: 120, compact: 9, depth: 9 }, ...values),
    )
    if (output) expect(lines, block).not.toEqual([])
    blocks.push(output ? `${block.slice(0, -output.length)}\n\n\`\`\`text\n${lines.join('\n')}\n\`\`\`` : block)
  }
  await expect(text.replace(BLOCK, () => blocks.shift())).toMatchFileSnapshot(join(before, page))
})

// What an editor shows. An option's example is an object of such options.
const API = publicApi()
const statements = API.flatMap(({ owner, entry, nodes }) =>
  nodes.map(exampleOf).map((code = '') => {
    const isOption = code.startsWith('{')
    return `{ ${isOption ? `const options: Partial<import('fastify-body-reader${entry}').${owner}> = ` : ''}${code}\n}`
  }),
)
const GIVEN = `import { BodyError, BytesReader, Content, fixedBytes, LimitReader, MultiReader, Reader, submissionOf } from 'fastify-body-reader'
import { download, forward, relay } from 'fastify-body-reader/undici'
import { signedBy } from 'fastify-body-reader/webhooks'
declare const request: import('fastify').FastifyRequest, content: Content, reader: Reader
const [Sale, Film, Payment] = [Order, Order, Order]`
snippets.push('editor.ts')
await writeFile(join(OUT, 'editor.ts'), [GIVEN, ...statements].join('\n'))

test('an editor shows an example for each public function and option', () => {
  expect(API.length).toBeGreaterThan(100)
  expect(API.filter(({ nodes }) => !nodes.every(exampleOf)).map(({ owner, name }) => `${owner}.${name}`)).toEqual([])
})

test.runIf(IS_LONG)('every snippet type-checks', { timeout: 180_000 }, async () => {
  const config = {
    extends: '../../tsconfig.json',
    // As in most apps: with these, `cells.amount` might be undefined, and an example must use all of its setup.
    compilerOptions: { noUncheckedIndexedAccess: false, noUnusedLocals: false },
    include: [],
    files: [...snippets, '../../test/docs/given.ts', '../../test/formats/schema/schema-types.ts'],
  }
  await writeFile(join(OUT, 'tsconfig.json'), JSON.stringify(config))
  expect(snippets.length).toBeGreaterThan(10)
  expect(await run(process.execPath, ['node_modules/typescript/bin/tsc', '--project', OUT])).toBe('')
})

test.each(snippets.filter((name) => name.startsWith('from-go')))('the assertions in %s hold', async (name) => {
  await expect(import(join(OUT, name))).resolves.toBeDefined()
})

test.each(GUIDES)('the app of the guide %s passes its own test', async (guide) => {
  const [path, before] = [join(OUT, guide, 'check.ts'), process.cwd()]
  await writeFile(path, await snippetUnder(`docs/${guide}.md`, 'Test it'))
  const template = await snippetUnder('docs/show-form-errors.md', 'The page', 'html')
  // An app saves files, and finds its template, where it runs.
  process.chdir(await temporaryDirectory())
  onTestFinished(() => process.chdir(before))
  await mkdir('views')
  await writeFile('views/product.eta', template)
  await expect(import(path)).resolves.toBeDefined()
})

test.each(pages)('the links in %s lead to files and headings', async (page) => {
  const dead = []
  for (const [link, name, anchor] of (await readFile(page, 'utf8')).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)) {
    const path = name === '' ? page : join(dirname(page), name)
    const headings = anchor && existsSync(path) ? (await readFile(path, 'utf8')).match(/(?<=^#+ ).*/gm) : []
    const anchors = headings.map((heading) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    )
    if (!existsSync(path) || (anchor && !anchors.includes(anchor))) dead.push(link)
  }
  expect(dead).toEqual([])
})
