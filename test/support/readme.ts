import { readFile } from 'node:fs/promises'
import { expect } from 'vitest'
import { run } from './shell.js'

/** Runs the README's curl lines against `url`, checks that they print what it says, and gives them. */
export async function expectReadmeLines(url: string) {
  const [, session] = /```console\n(.*?)```/s.exec(await readFile('README.md', 'utf8'))
  const steps = session
    .split(/^\$ /m)
    .slice(1)
    .map((step) => step.replaceAll('http://127.0.0.1:3000', url).trim().split('\n'))
  expect(steps).toHaveLength(5)
  for (const [command, ...output] of steps) expect((await run('bash', ['-c', command])).trim()).toBe(output.join('\n'))
  return steps.map(([command]) => command)
}

/** The first block of TypeScript under a heading of a page. */
export async function snippetUnder(page: string, heading: string) {
  const [, section] = (await readFile(page, 'utf8')).split(`## ${heading}\n`)
  return /```ts[^\n]*\n(.*?)```/s.exec(section)[1]
}
