import { expect, test } from 'vitest'
import { launch } from '../support/process.js'
import { expectReadmeLines } from '../support/readme.js'

test("the README's curl lines give what it says, and are the ones that the example prints", async () => {
  const { url, lines } = await launch('examples/server.ts')
  const commands = await expectReadmeLines(url)
  expect(lines.filter((line) => line.includes('curl '))).toEqual(commands)
})
