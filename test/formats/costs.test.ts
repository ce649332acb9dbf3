import { Type as T } from 'typebox'
import { expect, test, vi } from 'vitest'
import { signatureOf } from '../../src/formats/forms/signatures.js'
import { events, read } from '../support/csv.js'
import { draws, IS_LONG } from '../support/draws.js'
import { ZIP } from '../support/files.js'
import { run } from '../support/shell.js'

// What a sender can make a form or a CSV file cost.

/** The heap that each input of a case holds, measured in a process of its own. */
async function held(name, ...inputs) {
  const flags = ['--expose-gc', '--import', 'tsx', 'test/support/costs/held.ts']
  return JSON.parse(await run(process.execPath, [...flags, name, ...inputs])).sizes
}

const KEYED = ['record', "Zod's record", 'prepare', 'form']

test.each(KEYED.slice(0, draws(KEYED.length)))('the key 1000 costs about what any does: %s', async (name) => {
  const [plain, numeric] = await held(name, 'name', '1000')
  expect(numeric / plain).toBeLessThan(8)
})

test.runIf(IS_LONG)('a sample holds a bounded count of what prepare gave', async () => {
  const [some, many] = await held('rows', '8000', '32000')
  expect(many / some).toBeLessThan(1.5)
})

test.runIf(IS_LONG)('a stalled form holds no more for deep names than their bytes', async () => {
  const [shallow, deep] = await held('levels', '0', '14')
  expect(deep / shallow).toBeLessThan(2)
})

test('a prepare that throws is not called again', async () => {
  const prepare = vi.fn(() => {
    throw new Error('No such account')
  })
  await expect(read(`id\n${'x\n'.repeat(32_000)}`, T.Object({ id: T.String() }), { prepare })).rejects.toThrow(
    'account',
  )
  expect(prepare).toHaveBeenCalledTimes(1)
})

test('a record for any key does not read its titles again for each row', async () => {
  const title = 't'.repeat(60_000)
  const tested = vi.spyOn(RegExp.prototype, 'test')
  const rows = await read(`${title}\n${'x\n'.repeat(100)}`, T.Record(T.String(), T.String()))
  const patterns = tested.mock.contexts.filter((_, at) => tested.mock.calls[at][0] === title).map(String)
  tested.mockRestore()
  expect(rows).toHaveLength(100)
  expect(patterns.filter((pattern) => pattern.includes('.*'))).toEqual([])
})

test('a record with a rule for keys refuses titles that dwarf their rows', async () => {
  const schema = T.Record(T.String({ pattern: '^[a-z]+$' }), T.String())
  const all = await events(`${'t'.repeat(60_000)}\n${'x\n'.repeat(5000)}`, schema)
  expect(all.at(-1).ended).toMatchObject({ code: 'BODY_INVALID_CSV', message: expect.stringContaining('titles') })
})

test('zips are given to file-type one at a time, also after it has failed', async () => {
  let [now, most] = [0, 0]
  async function fileTypeFromBlob() {
    most = Math.max(most, ++now)
    await new Promise(setImmediate)
    now--
    throw new Error('Damaged')
  }
  const look = () => signatureOf({ start: 0, end: ZIP.length }, ZIP, { fileTypeFromBlob })
  await Promise.allSettled(Array.from({ length: 20 }, look))
  expect(most).toBe(1)
})
