import { Type } from 'typebox'
import { expect, test, vi } from 'vitest'
import { z } from 'zod'
import { cut } from '../../support/bytes.js'
import { bad, events, FAR, read } from '../../support/csv.js'

const Payment = Type.Object({ payee: Type.String(), amount: Type.Number({ title: 'Sum' }) })
const same = (cells) => cells

test.each([1, 7, 1e6])('it gets each row once and in order, in pieces of %i bytes', async (size) => {
  const rows = Array.from({ length: 7000 }, (_, index) => `"p\n${index}",${index},n`)
  const prepare = vi.fn(same)
  const text = `Report\npayee,Sum, Note \n${rows.join('\n')}\n\npayee,sum,note\n"a"b,1,n\nEnd`
  const all = await events(cut(Buffer.from(text), size), Payment, { prepare })
  expect(prepare.mock.calls).toEqual([
    ...rows.map((_, index) => [{ payee: `p\n${index}`, amount: `${index}`, Note: 'n' }, 3 + 2 * index]),
    [{ payee: 'End', amount: '', Note: '' }, 14_006],
  ])
  expect(all.slice(6999)).toEqual([
    { payee: 'p\n6999', amount: 6999 },
    bad('BODY_INVALID_CSV', 14_005, 'closing quote'),
    bad('BODY_INVALID_CSV', 14_006, 'has 1 cell', { row: 'End' }),
  ])
})

test('the decimal mark and the order of dates are found in what it returns', async () => {
  const schema = Type.Object({ n: Type.Number(), day: Type.String({ format: 'date' }) })
  const prepare = ({ n, day }) => (n === '9.5' ? null : { n: n.replace('%', ''), day: day.slice(1) })
  expect(await read('n|day\n1.234%|#01/02/2026\n0,5%|#24/12/2026\n9.5|12/24/2026', schema, { prepare })).toEqual([
    { n: 1234, day: '2026-02-01' },
    { n: 0.5, day: '2026-12-24' },
  ])
})

test('a row that it passes over has no say in the count of cells', async () => {
  const prepare = (cells) => (cells.payee === '#' ? null : cells)
  expect(await events('payee,amount\n#\n#\n#\n#\na,1\nb\n#,1,2,3', Payment, { prepare })).toEqual([
    { payee: 'a', amount: 1 },
    bad('BODY_INVALID_CSV', 7, 'has 1 cell'),
  ])
})

test.each(['', FAR])('what it throws waits for its row, and ends the loop', async (gap) => {
  const error = new Error('mine')
  const prepare = (cells) => {
    if (cells.payee === 'b') throw error
    return cells
  }
  expect(await events(`payee,amount\na,1\n${gap}b,2\nc,3`, Payment, { prepare })).toEqual([
    { payee: 'a', amount: 1 },
    { ended: error },
  ])
})

test.each([
  ['undefined', () => {}],
  ['a promise', async (cells) => cells],
  ['a promise', () => Promise.reject(new Error('unheard'))],
  ['boolean', () => false],
  ['a list', () => []],
])('%s is a TypeError', async (kind, prepare) => {
  const [{ ended }] = await events('payee,amount\na,1\nb,2', Payment, { prepare })
  expect([ended.name, ended.message]).toEqual(['TypeError', expect.stringContaining(`For line 2 it gave ${kind}`)])
})

test('texts and lists of texts are converted, and other values go to the validator', async () => {
  const schema = z.object({
    sizes: z.array(z.number()),
    pair: z.tuple([z.number().nullable(), z.boolean()]),
    when: z.date(),
    count: z.number(),
  })
  const when = new Date()
  const prepare = (cells) => ({ sizes: cells.sizes.split('|'), pair: ['', 'y'], when, count: 1.234 })
  const titles = { pair: [], when: [], count: [] }
  expect(await events('sizes;x\n1.234||0,5;\n1|x;', schema, { titles, prepare })).toEqual([
    { sizes: [1234, 0.5], pair: [null, true], when, count: 1.234 },
    bad('BODY_INVALID_VALUE', 3, 'column A (sizes) is no decimal number'),
  ])
})

test('other columns are left out, unless it returns them and the schema describes them', async () => {
  const text = 'name,secret\na,1\nb,-1\nc,x'
  const base = z.object({ name: z.string() })
  const names = [{ name: 'a' }, { name: 'b' }, { name: 'c' }]
  expect(await read(text, base.catchall(z.number()))).toEqual(names)
  for (const schema of [base, base.strict(), base.loose()])
    expect(await read(text, schema, { prepare: same })).toEqual(names)

  const others = Type.Object({ name: Type.String() }, { additionalProperties: Type.Number({ minimum: 0 }) })
  for (const schema of [base.catchall(z.number().min(0)), others]) {
    const all = await events(text, schema, { prepare: same })
    expect(all).toEqual([
      { name: 'a', secret: 1 },
      bad('BODY_INVALID_VALUE', 3, 'Line 3, column B must be 0 or more.', { path: '/*', column: 2 }),
      bad('BODY_INVALID_VALUE', 4, 'Line 4, column B is no decimal number.', { path: '/*', column: 2 }),
    ])
    expect(JSON.stringify(all.slice(1))).not.toContain('secret')
  }
})

test('a short row under a long header has a blank for each title', async () => {
  const titles = Array.from({ length: 200 }, (_, index) => `t${index}`)
  const prepare = vi.fn(() => null)
  await read(`payee,${titles},amount\nEnd`, Payment, { prepare })
  const [[cells]] = prepare.mock.calls
  expect([cells.t199, { ...cells }]).toEqual(['', { payee: 'End', amount: '' }])
})

test('a schema that no text can fit has a warning, unless `prepare` may give the value', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  await events('sent\n', z.object({ sent: z.date() }), { prepare: same })
  expect(warn).not.toHaveBeenCalled()
  await events('sent\n', z.object({ sent: z.date() }))
  await events('sent\n', z.object({ sent: z.date() }))
  expect(warn.mock.calls).toEqual([[expect.stringMatching(/\/sent is a z.date\(\).*z.coerce.date/), expect.anything()]])
  warn.mockRestore()
})
