import { readdir, readFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'

import ts from 'typescript'
import { expect, test } from 'vitest'

/** From the top. A file imports from its own folder and from the rows below. */
const ROWS = [
  ['plugins/fastify', 'plugins/undici'],
  ['plugins/fastify/parsing', 'plugins/fastify/reply'],
  ['plugins/fastify/forms'],
  ['plugins/fastify/request'],
  ['plugins/fastify/routes'],
  ['plugins/fastify/compat', 'plugins/webhooks'],
  ['src/io.ts'],
  ['src/api'],
  ['src/formats/forms', 'src/formats/csv'],
  ['src/formats/multipart', 'src/formats/rows', 'src/formats/values'],
  ['src/formats/schema'],
  ['src/formats/json'],
  ['src/core/http'],
  ['src/core/prefix'],
  ['src/core/rewind'],
  ['src/core/decompress'],
  ['src/core/limit'],
  ['src/core/stream'],
  ['src/core/text'],
  ['src/core/load.ts'],
  ['src/core/errors'],
  ['src/core'],
]

const listed = async (top) => (await readdir(top, { recursive: true })).map((name) => join(top, name))
const files = [...(await listed('src')), ...(await listed('plugins'))].filter((path) => path.endsWith('.ts'))
const sources = new Map(await Promise.all(files.map(async (path) => [path, await readFile(path, 'utf8')])))

function importsOf(path, text = sources.get(path)) {
  const names = [...text.matchAll(/(?:from |import\()'(\.[^']+)\.js'/g)]
  return names.map(([, name]) => join(dirname(path), `${name}.ts`))
}

const rowOf = (path) => ROWS.findIndex((row) => row.includes(path) || row.includes(dirname(path)))

test('every file has a row, and imports nothing from a row above it or from a folder beside it', () => {
  const isAllowed = (from, to) =>
    rowOf(to) > rowOf(from) || (rowOf(to) === rowOf(from) && dirname(to) === dirname(from))
  expect(files.length).toBeGreaterThan(50)
  expect(files.filter((path) => rowOf(path) === -1)).toEqual([])
  expect(files.flatMap((from) => importsOf(from).flatMap((to) => (isAllowed(from, to) ? [] : [[from, to]])))).toEqual(
    [],
  )
})

test('src has three folders and its entry', async () => {
  expect((await readdir('src')).sort()).toEqual(['api', 'core', 'formats', 'io.ts'])
})

test('no files load each other in a circle', () => {
  // An import of types alone loads nothing. Between folders it counts all the same, in the test above.
  const loadedBy = (path) => importsOf(path, sources.get(path).replace(/^import type [^']*'.*/gm, ''))
  const left = new Set(files)
  for (let before = 0; before !== left.size; ) {
    before = left.size
    for (const path of left) if (!loadedBy(path).some((to) => left.has(to))) left.delete(path)
  }
  expect([...left]).toEqual([])
})

test("src knows nothing of Fastify, and one file reaches Fastify's internals", () => {
  const matching = (pattern) => files.filter((path) => pattern.test(sources.get(path)))
  expect(matching(/from 'fastify/).filter((path) => path.startsWith('src'))).toEqual([])
  expect(matching(/getOwnPropertySymbols|reply\.send =|fastify\/lib/)).toEqual([
    'plugins/fastify/compat/fastify-internals.ts',
  ])
})

// See `replaceMethod` in src/core/bytes.ts for why.
test('no function is written straight into a property, where V8 would allocate it in the old heap', () => {
  const isFunction = (node) => node !== undefined && (ts.isArrowFunction(node) || ts.isFunctionExpression(node))
  const isAssigned = (node) =>
    ts.isBinaryExpression(node) && ts.isAssignmentOperator(node.operatorToken.kind) && ts.isAccessExpression(node.left)
  const found = []
  for (const [path, text] of sources) {
    const visit = (node) => {
      const value = isAssigned(node) ? node.right : ts.isPropertyDeclaration(node) ? node.initializer : undefined
      if (isFunction(value)) found.push(`${path}: ${text.slice(node.pos, value.pos).trim()}`)
      ts.forEachChild(node, visit)
    }
    visit(ts.createSourceFile(path, text, ts.ScriptTarget.Latest))
  }
  expect(found).toEqual([])
})
