import { readdirSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'

const here = (path: string): string => fileURLToPath(new URL(path, import.meta.url))

const alias = [
  { find: /^fastify-body-reader$/, replacement: here('plugins/fastify/index.ts') },
  { find: /^fastify-body-reader\/io$/, replacement: here('src/io.ts') },
  { find: /^fastify-body-reader\/undici$/, replacement: here('plugins/undici/index.ts') },
  { find: /^fastify-body-reader\/webhooks$/, replacement: here('plugins/webhooks/index.ts') },
  // FASTIFY=fastify-lowest runs the tests on the lowest version that the peer range admits, and fastify-next
  // on the coming major.
  { find: /^fastify$/, replacement: process.env.FASTIFY ?? 'fastify' },
  // UNDICI is the path of another undici to run them on.
  { find: /^undici$/, replacement: process.env.UNDICI ?? 'undici' },
]

/** The files with seeded properties, which draw a few cases in `npm test` and many in `npm run test:long`. */
const withDraws = readdirSync(here('test'), { recursive: true, encoding: 'utf8' })
  .map((name) => `test/${name}`)
  .filter((path) => path.endsWith('.test.ts') && readFileSync(here(path), 'utf8').includes('support/draws.js'))

function project(name: string, include: string[], exclude: string[], timeout: number) {
  const env = { LONG_DRAWS: String(name === 'long') }
  return { resolve: { alias }, test: { name, include, exclude, env, testTimeout: timeout, hookTimeout: timeout } }
}

export default defineConfig({
  test: {
    // By default one core stays idle, which is half of a small machine.
    maxWorkers: '100%',
    projects: [
      project('unit', ['test/**/*.test.ts'], ['test/system/**', 'test/package/**'], 30_000),
      project('long', withDraws, [], 120_000),
      project('system', ['test/system/*.test.ts'], [], 180_000),
      project('package', ['test/package/*.test.ts'], [], 600_000),
    ],
  },
})
