import { expect, test } from 'vitest'
import { run } from '../../support/shell.js'

test.runIf(process.platform !== 'win32')('what is dropped unreleased gives back its file and its memory', async () => {
  const printed = await run(process.execPath, [
    '--import',
    'tsx',
    '--expose-gc',
    '--throw-deprecation',
    'test/support/dropping.ts',
  ])
  const { opened, left, lastByte } = JSON.parse(printed)
  // The one that is left belongs to a reader that is still in use.
  expect([opened >= 4, left, lastByte]).toEqual([true, 1, 1])
})
