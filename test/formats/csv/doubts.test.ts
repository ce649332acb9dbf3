import { toStandardJsonSchema } from '@valibot/to-json-schema'
import { Type as T } from 'typebox'
import * as valibot from 'valibot'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { bad, events, read } from '../../support/csv.js'

// Cells and headers that could be read in two ways.

const Amount = T.Object({ amount: T.Number() })
const AnyRow = T.Record(T.String(), T.String())

test.each(['03.04.26', '3/4/26'])('%s is never 4 March for z.coerce.date() under dmy', async (cell) => {
  const schema = z.object({ day: z.coerce.date() })
  expect(await events(`day\n${cell}`, schema, { dates: 'dmy' })).toEqual([bad('BODY_INVALID_VALUE', 2, 'day')])
  const day = new Date('2026-04-03')
  expect(await read(`day\n${cell}`, schema, { dates: 'dmy', firstYear: 1970 })).toEqual([{ day }])
})

test.each(['4.3.2026, 14:05:06', 'Mi., 4.3.2026', '9,50 €', '€ 9,5', '2,5%'])(
  '1.200 beside %s is no 1.2',
  async (cell) => {
    expect(await events(`amount,other\n1.200,"${cell}"`, Amount)).toEqual([bad('BODY_INVALID_VALUE', 2, 'amount')])
  },
)

test.each(['1,2', '1,2,3', '1,200', '1.2.3', 'a,b'])('%s casts no doubt on 1.200', async (cell) => {
  expect(await read(`amount,other\n1.200,"${cell}"`, Amount)).toEqual([{ amount: 1.2 }])
})

test('a key that prepare makes up has one currency', async () => {
  const prepare = (cells) => ({ sum: cells.paid })
  expect(await events('paid\n$5\n€7', T.Record(T.String(), T.Number()), { prepare })).toEqual([
    { sum: 5 },
    bad('BODY_INVALID_VALUE', 3, 'currency'),
  ])
})

test('a time with no seconds keeps its offset', async () => {
  const schema = z.object({ at: z.iso.datetime() })
  expect(await read('at\n2026-03-14T14:05-05:00', schema)).toEqual([{ at: '2026-03-14T19:05:00Z' }])
})

test("Valibot's isoDateTime() gets no seconds", async () => {
  const schema = toStandardJsonSchema(valibot.object({ at: valibot.pipe(valibot.string(), valibot.isoDateTime()) }))
  const at = '2026-03-14T09:30'
  expect(await read(`at\n${at}\n14.03.2026 09:30`, schema)).toEqual([{ at }, { at }])
})

test.each([
  'Account;4711\n',
  'Account;4711\nFrom;01.03.2026\nTo;31.03.2026\nOpening;1,00\nClosing;2,00\n',
  'Account;Savings\n\n',
])('under a record, %j is not the header', async (above) => {
  const rows = await read(`${above}Day;Name;Sum\n1.3.2026;Ann;5\n2.3.2026;Bo;6`, AnyRow)
  expect(rows.map(({ Name }) => Name)).toEqual(['Ann', 'Bo'])
})

test.each([
  ['Name;Town\nAnn;Bonn;DE\nBo;Oslo;NO\nCy;Rome;IT', 'Ann'],
  ['id;name\n\n1;a;extra\n2;b;extra\n3;c;extra', 'extra'],
])('a row of data that is wider than the header does not become the header: %j', async (text, cell) => {
  expect((await events(text, AnyRow))[0]).not.toHaveProperty(cell)
})

test.each([
  ['Date;Sum 2024\n1/2/26;5\n1/3/26;6\n', { Date: '1/2/26', 'Sum 2024': '5' }],
  [`Item;2024\n${'Tea;5\n'.repeat(9)}`, { Item: 'Tea', 2024: '5' }],
])('a table with a year in a title is not passed over for a wider summary: %j', async (table, first) => {
  expect((await events(`${table}\nKind;Total;Count\na;5;1\nb;6;2`, AnyRow))[0]).toEqual(first)
})

test.each(['Betrag', 'Value'])('a bad cell is named by the title that the file has: %s', async (title) => {
  const titles = { amount: ['Betrag', 'Value'] }
  expect(await events(`${title}\nx`, Amount, { titles })).toEqual([bad('BODY_INVALID_VALUE', 2, title)])
})

test('every property may come from prepare', async () => {
  const prepare = (cells) => ({ amount: cells.Credit || `-${cells.Debit}` })
  const rows = await read('Credit,Debit\n5,\n,2', Amount, { titles: { amount: [] }, prepare })
  expect(rows).toEqual([{ amount: 5 }, { amount: -2 }])
})
