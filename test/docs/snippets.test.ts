import { existsSync } from 'node:fs'
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { basename, dirname, join, resolve } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { temporaryDirectory } from '../support/process.js'
import { GUIDES, snippetUnder } from '../support/readme.js'
import { run } from '../support/shell.js'

const OUT = resolve('build/snippets')
const pages = ['README.md', ...(await readdir('docs')).map((name) => `docs/${name}`)].filter((name) =>
  name.endsWith('.md'),
)
const snippets: string[] = []

// The first block of a page is its app, which a guide's test imports.
await rm(OUT, { recursive: true, force: true })
for (const page of pages) {
  const folder = basename(page, '.md')
  await mkdir(join(OUT, folder), { recursive: true })
  for (const [index, [, code]] of [...(await readFile(page, 'utf8')).matchAll(/```ts\n(.*?)```/gs)].entries()) {
    snippets.push(`${folder}/${index || 'app'}.ts`)
    await writeFile(join(OUT, snippets.at(-1)), code)
  }
}

test('every snippet type-checks', { timeout: 180_000 }, async () => {
  const config = {
    extends: '../../tsconfig.json',
    include: [],
    files: [...snippets, '../../test/docs/given.ts', '../../test/schema/schema-types.ts'],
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
  // An app saves files where it runs.
  process.chdir(await temporaryDirectory())
  onTestFinished(() => process.chdir(before))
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
