import { Type } from 'typebox'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { bad, events, FAR, read } from '../../support/csv.js'

const Invoice = Type.Object({ customer: Type.String(), total: Type.Optional(Type.String()) })
const ended = (line, cause) => ({ ended: bad('BODY_INVALID_CSV', line, cause) })

describe('the header is the line that fits best', () => {
  test.each(['Customer;4711\n', 'Customer;4711\n\nPrinted today\n', 'Customer,4711\n'])('below %j', async (above) => {
    expect(await read(`${above}Customer;Total\nAda;5`, Invoice)).toEqual([{ customer: 'Ada', total: '5' }])
  })

  test.each(['Bo;Paris\n', 'Bo;Paris;\n'])('but rows such as %j between the two may be a table', async (row) => {
    expect(await events(`Customer;City\n${row}Customer;Total\nAda;5`, Invoice)).toEqual([ended(3, 'so does line 1')])
  })

  test("an enum member's title is not the column's", async () => {
    const size = Type.Union([Type.Literal('s', { title: 'Small' }), Type.Literal('l', { title: 'Large' })])
    expect(await read('size,Small\ns,x', Type.Object({ size }))).toEqual([{ size: 's' }])
  })
})

describe('a later header', () => {
  test.each(['', FAR])('with its titles in other places ends the loop', async (gap) => {
    expect(await events(`Customer,Total\nAda,5\n${gap} total ,CUSTOMER\n6,Bo`, Invoice)).toEqual([
      { customer: 'Ada', total: '5' },
      ended(3 + gap.length, 'second table'),
    ])
  })

  test.each([
    ['where nothing is required', Type.Partial(Invoice), 'customer,total\nAda,5\ntotal,customer\n6,Bo'],
    ['where only optional columns have moved', Invoice, 'customer,total,vat\nAda,5,1\ncustomer,vat,total\nBo,1,6'],
    ['under a record', z.record(z.string(), z.string()), 'Été,b\n1,2\nb,E\u0301TE\u0301\n3,4'],
  ])('does so %s', async (_name, schema, text) => {
    expect((await events(text, schema)).slice(1)).toEqual([ended(3, 'second table')])
  })

  test('one cell that spells a title is data', async () => {
    expect(await read('customer,role\nAda,Customer', Invoice)).toEqual([{ customer: 'Ada' }])
    expect(await read('customer,role\ntotal,role', Type.Partial(Invoice))).toEqual([{ customer: 'total' }])
  })

  test('under `columns`, a row that spells the names is a row, unless the first did too', async () => {
    const columns = ['customer', 'total']
    expect(await read('Ada,5\ncustomer,total', Invoice, { columns })).toHaveLength(2)
    expect(await read('customer,total\nAda,5\ncustomer,total', Invoice, { columns })).toHaveLength(1)
  })
})

describe('titles', () => {
  const Payment = Type.Object({ amount: Type.Number({ title: 'Sum' }) }, { additionalProperties: false })
  const titles = { amount: ['Amount EUR', 'Betrag'] }

  test.each([
    ['betrag\n1', 1],
    ['Betrag,amount_eur\n1,2', 2],
    ['amount eur,Amount EUR\n1,2', 2],
    ['amount,Sum,Betrag\n1,2,3', 3],
  ])('the best one wins in %j', async (text, amount) => {
    expect(await read(text, Payment, { titles })).toEqual([{ amount }])
  })

  test('they stand in the place of the name, and none may come twice', async () => {
    await expect(read('amount\n1', Payment, { titles })).rejects.toThrow('the column "Amount EUR" or "Betrag"')
    await expect(read('Betrag,Betrag\n1,2', Payment, { titles })).rejects.toThrow('twice')
  })

  test('two properties may swap their columns, or share one', async () => {
    const text = 'customer,total\na,b'
    expect(await read(text, Invoice, { titles: { customer: 'total', total: 'customer' } })).toEqual([
      { customer: 'b', total: 'a' },
    ])
    expect(await read(text, Invoice, { titles: { total: ['sum', 'customer'] } })).toEqual([
      { customer: 'a', total: 'a' },
    ])
  })

  test('with an empty list, a required property has no column', async () => {
    const schema = Type.Object({ a: Type.String(), line: Type.Integer({ default: 0 }) })
    expect(await read('a,line\nx,7', schema, { titles: { line: [] } })).toEqual([{ a: 'x', line: 0 }])
    const prepare = (cells, line) => ({ line, ...cells })
    expect(await read('a,line\nx,7', schema, { titles: { line: [] }, prepare })).toEqual([{ a: 'x', line: 2 }])
    expect(await read('x', schema, { titles: { line: [] }, columns: ['a'], prepare })).toEqual([{ a: 'x', line: 1 }])
  })
})

describe.each([
  ['Zod', z.record(z.string(), z.string())],
  ['Zod, of anything', z.record(z.string(), z.unknown())],
  ['TypeBox', Type.Record(Type.String(), Type.String())],
])('a record alone, in %s', (_name, Any) => {
  test.each([
    ['a,b\n1,\n', [{ a: '1', b: '' }]],
    ['Account;1\nFrom;May\nTo;June\n a ;b;c;d;e\n1;2;3;4;5', [{ a: '1', b: '2', c: '3', d: '4', e: '5' }]],
    ['Report,,\na,b,a\n1,2,3', [{ a: '1', b: '2' }]],
    ['Report, March\na;b;c\nx;1,5;y', [{ a: 'x', b: '1,5', c: 'y' }]],
    [
      'a;b\n1,5;2,5\n3,5;4,5',
      [
        { a: '1,5', b: '2,5' },
        { a: '3,5', b: '4,5' },
      ],
    ],
    ['a,b,,,,\n1,2,,,,', [{ a: '1', b: '2' }]],
    ['sep=~\na~b,c,d\n1~2', [{ a: '1', 'b,c,d': '2' }]],
    ['a\n1,5\n2,5', [{ a: '1,5' }, { a: '2,5' }]],
    ['a\nx\ny', [{ a: 'x' }, { a: 'y' }]],
    ['constructor,__proto__,b\n1,2,3', [{ constructor: '1', b: '3' }]],
  ])('takes the columns of %j', async (text, rows) => {
    expect((await read(text, Any)).map((row) => Object.entries(row))).toEqual(rows.map((row) => Object.entries(row)))
  })

  test('needs a header', async () => {
    await expect(read('\n\n', Any)).rejects.toThrow('The body has no header.')
  })
})

test('with `quote: false`, a quote is a character', async () => {
  const text = 'customer\ttotal\n"Weird Al" Live\t"5\n"\t""'
  expect(await read(text, Invoice, { quote: false })).toEqual([
    { customer: '"Weird Al" Live', total: '"5' },
    { customer: '"', total: '""' },
  ])
  const long = [`customer\ttotal\n${FAR}"`, ...Array(9).fill('x'.repeat(50)), '\t1\nAda\t5']
  expect((await events(long, Invoice, { quote: false, limit: 99 })).slice(1)).toEqual([{ customer: 'Ada', total: '5' }])
})

test('a union needs a column only for what each of its members requires', async () => {
  const [card, cash] = [Type.Object({ id: Type.Integer(), card: Type.String() }), Type.Object({ id: Type.Integer() })]
  expect(await read('id\n1', Type.Union([card, cash]))).toEqual([{ id: 1 }])
})
