import { Type } from 'typebox'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { events } from '../../support/csv.js'
import { ZIP } from '../../support/files.js'

// messages.txt has every message of csv(). Read a change to it as someone who has only the spreadsheet open.

const Two = Type.Object({ sku: Type.String(), price: Type.Optional(Type.Number({ title: 'Unit price' })) })
const Closed = Type.Object({ user_id: Type.String(), userId: Type.String() }, { additionalProperties: false })
const Day = Type.String({ format: 'date' })
const Moment = Type.String({ format: 'date-time' })
const letters = [...'abcdefghijklm']

const FILES = [
  [ZIP, Two],
  ['sku~price\na~1', Two],
  ['sku,price', Two, { delimiter: '~' }],
  ['', Type.Partial(Two)],
  ['', z.record(z.string(), z.string())],
  ['price,name', Two],
  ['sku,name\na,b\nsku,price', Two],
  ['sku,price\na,1\nprice,sku', Two],
  ['a,1;2', Two, { columns: ['sku', 'price'] }],
  ['sku,price,Unit price', Two],
  ['user_id,userId,name', Closed],
  ['user_id,USERID', Closed],
  ['user_id,userId,\n1,2,3', Closed],
  ['sku,price\na,1,\nb,2,\nc,3,x', Two],
  ['sku,price,\na,1\nb,2\nc,3,', Two],
  ['sku,price\na,1\nb,2\nSmith, J,1\nEnd of report', Two],
  ['sku,price\n"a"b,1\n"c,1', Two],
  ['sku,price\nlong enough,1', Two, { limit: 9 }],
  ['a,b\n2,1', z.object({ a: z.number(), b: z.number() }).refine(({ a, b }) => a < b)],
  ['a\n1', Type.Object({ a: Type.Number(), b: Type.Number() }), { titles: { b: [] } }],
]

/** A TypeBox type, the same in Zod, and the cells. */
const CELLS = [
  [Type.Number(), z.number(), '', 'abc', '1,234', '9007199254740993'],
  [Type.Number({ minimum: 0, exclusiveMaximum: 9 }), z.number().min(0).lt(9), '-1', '9'],
  [Type.Number({ multipleOf: 5 }), z.number().multipleOf(5), '7'],
  [Type.Number(), undefined, '€0.5', '$1', '0,5'],
  [Type.Integer(), z.int(), '1.5', '5.01234E+12'],
  [Type.Boolean(), z.boolean(), 'maybe'],
  [Type.String({ minLength: 2, maxLength: 3 }), z.string().min(2).max(3), '', 'a', 'abcd'],
  [Type.String({ pattern: '^\\d+$' }), z.string().regex(/^\d+$/), 'x'],
  [Type.String({ pattern: '^A-\\d$', examples: ['A-1'] }), undefined, 'x'],
  [Type.String({ format: 'email' }), z.email(), 'x'],
  [Type.String({ format: 'uuid' }), z.uuid(), 'x'],
  [Type.Enum(['open', 'paid']), z.enum(['open', 'paid']), 'x'],
  [Type.Enum(letters), undefined, 'x'],
  [Type.Array(Type.Number()), z.array(z.number()), '1|2', '[true]'],
  [Day, z.iso.date(), 'x', '2026-02-30', '01/02/2026', '14.03.26', '14-Mar-26', '2026-03-14 10:30'],
  [Day, undefined, '24/12/2026', '12/24/2026'],
  [Moment, z.iso.datetime(), '2026-03-14', '2026-03-14 10:30', '2026-03-14 10:30 CET'],
  [undefined, z.string().refine(() => false), 'x'],
]

test('each message is in messages.txt', async () => {
  const lines = []
  const add = (input, all) => {
    for (const error of all.map((event) => event.ended ?? event).filter((event) => event instanceof Error))
      lines.push(`${input(error)}${error.keyword ? ` (${error.keyword})` : ''}\n  ${error.message}`)
  }
  for (const [text, schema, options] of FILES)
    add(() => (text === ZIP ? 'a workbook' : JSON.stringify(text)), await events(text, schema, options))
  for (const [typebox, zod, ...cells] of CELLS) {
    const text = ['id,v', ...cells.map((cell) => `1,"${cell}"`)].join('\n')
    const cellOf = ({ line }) => JSON.stringify(cells[line - 2])
    if (typebox) add(cellOf, await events(text, Type.Object({ v: { ...typebox, title: 'Value' } })))
    if (zod)
      add((error) => `${cellOf(error)} in Zod`, await events(text, z.object({ v: zod.meta({ title: 'Value' }) })))
  }
  await expect(`${lines.join('\n')}\n`).toMatchFileSnapshot('messages.txt')
})
