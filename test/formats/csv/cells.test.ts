import { Type } from 'typebox'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { events, FAR, read } from '../../support/csv.js'

/** Reads the cells as one column. A bad row gives its message. */
async function column(type, cells, { separator = ',', beside = 'x', ...options } = {}) {
  const schema = '~standard' in type ? z.object({ v: type }) : Type.Object({ v: type })
  const lines = cells.map((cell) => (cell === FAR ? cell : `"${beside}"${separator}"${cell}"`))
  const all = await events([`other${separator}v`, ...lines].join('\n'), schema, options)
  return all.map((event) => (event instanceof Error ? event.message : (event.ended ?? event.v)))
}
const refused = (cause) => expect.stringMatching(new RegExp(`^Line \\d+, column B \\(v\\) .*${cause}`))

describe('numbers', () => {
  test.each([
    ['$1,204.50', 1204.5],
    ['1.204,50 €', 1204.5],
    ['1\u202f204,50\u00a0€', 1204.5],
    ["CHF 1'204.50", 1204.5],
    ['12.50USD', 12.5],
    ['$12.50 USD', 12.5],
    ['R$ 12,50', 12.5],
    ['12,50 zł', 12.5],
    ['Rs.500', 500],
    ['₹1,23,456.75', 123456.75],
    ['$.50', 0.5],
    ['+ $5.00', 5],
    ...['(12.50)', '12.50-', '-$12.50', '$-12.50', '- $12.50', '($12.50)', ' $ (12.50) ', '12,50- €', '\u201312.5'].map(
      (cell) => [cell, -12.5],
    ),
  ])('%j is %d', async (cell, value) => {
    expect(await column(Type.Number(), [cell])).toEqual([value])
  })

  test.each(
    `50¢|12,-|12.-|(-5)|-5-|(5|5)|5 K€|$5M|5 BOX|5 usd|$5 €|USD 5 EUR|USD.5|$|$ -|5 CR|5 DR|12%|1-2|N/A`.split('|'),
  )('%j is none', async (cell) => {
    expect(await column(Type.Number(), [cell])).toEqual([refused('no decimal number')])
  })

  test('a column has one currency, and a number with none is in that', async () => {
    expect(await column(Type.Number(), ['5', '€5', '6 €', '$7', '8', FAR, '9 EUR'])).toEqual([
      5,
      5,
      6,
      refused('another currency'),
      8,
      refused('another currency'),
    ])
    const Two = Type.Object({ a: Type.Number(), b: Type.Number() })
    expect(await read('a,b\n€1,$2', Two)).toEqual([{ a: 1, b: 2 }])
  })

  test.each([
    ['a currency', Type.Number(), '1.200 €', {}],
    ['an integer', Type.Integer(), '2.000', {}],
    ['dates with dots', Type.Number(), '-7.000', { separator: '\t', beside: '31.01.2026' }],
    ['a decimal comma in a column that is left out', Type.Number(), '7.000', { beside: '1.204,50' }],
    ['semicolons, in a union', Type.Union([Type.Number(), Type.Literal('auto')]), '7.000', { separator: ';' }],
  ])('with %s, three digits after a point need the file or `decimal`', async (_name, type, cell, options) => {
    const digits = Number.parseFloat(cell.replace('.', ''))
    expect(await column(type, [cell], options)).toEqual([refused('two ways.*"decimal"')])
    expect(await column(type, [cell], { ...options, decimal: ',' })).toEqual([digits])
    expect(await column(type, [cell, '1.000.000'], options)).toEqual([digits, 1e6])
  })

  test("the column's currency is a reason for doubt too", async () => {
    expect(await column(Type.Number(), ['1.200', '5 €'])).toEqual([refused('two ways'), 5])
  })

  test('elsewhere they are a fraction', async () => {
    expect(await column(Type.Number(), ['7.125'], { separator: '\t', beside: '10.10.10.1' })).toEqual([7.125])
  })

  test('an integer that a spreadsheet has shortened is a bad row', async () => {
    const shortened = refused('has shortened')
    expect(await column(Type.Integer(), ['5.01234E+12', '5E+11', '5.01234e+12', '2E+3', '1.5e+07', '1.5e+12'])).toEqual(
      [...[shortened, shortened, shortened, 2000, 15e6, 15e11]],
    )
    expect(await column(Type.Integer(), ['5,01234E+12', '1,23456789012E+11'])).toEqual([shortened, 123456789012])
    expect(await column(Type.Number(), ['5.01234E+12'])).toEqual([5012340000000])
  })
})

describe('dates', () => {
  const Day = Type.String({ format: 'date' })

  test.each([
    ...`20260314|2026. 03. 14.|14. 3. 2026.|Mar-14-2026|14MAR2026|2026-Mar-14|2026年3月14日|Saturday, March 14, 2026`.split(
      '|',
    ),
    ...`3/14/2026 12:00:00 AM|2026-03-14T00:00:00.000Z|2026-03-14 00:00:00+01|14.03.2026, 0:00`.split('|'),
  ])('%j is a date', async (cell) => {
    expect(await column(Day, [cell])).toEqual(['2026-03-14'])
  })

  test.each([
    ['14032026', 'calendar'],
    ['29.02.2026', 'calendar'],
    ['260314', 'no date'],
    ['14 Mai 2026', 'no date'],
    ['3/14/2026 12:00 PM', 'time of day'],
    ['2026-03-14 00:00:00.001', 'time of day'],
  ])('%j is none', async (cell, cause) => {
    expect(await column(Day, [cell])).toEqual([refused(cause)])
  })

  test('two digits need `firstYear`, and three short numbers `dates` too', async () => {
    const cells = ['14.03.26', '14-Mar-69', '14-Mar-70']
    expect(await column(Day, cells)).toEqual([
      refused('"firstYear" and "dates"'),
      ...Array(2).fill(refused('"firstYear"')),
    ])
    expect(await column(Day, cells, { firstYear: 1970 })).toEqual([refused('"dates"'), '2069-03-14', '1970-03-14'])
    expect(await column(Day, cells, { firstYear: 2000, dates: 'dmy' })).toEqual([
      '2026-03-14',
      '2069-03-14',
      '2070-03-14',
    ])
  })

  test('dots mean the month first only by a majority', async () => {
    expect(await column(Day, ['05.21.2024', '05.06.2024'])).toEqual(['2024-05-21', refused('two ways')])
    expect(await column(Day, ['05.21.2024', '05.22.2024', '05.06.2024'])).toEqual([
      '2024-05-21',
      '2024-05-22',
      '2024-05-06',
    ])
    expect(await column(Day, ['05.21.2024', '21.05.2024', '05.06.2024'])).toEqual([
      refused('against'),
      '2024-05-21',
      '2024-06-05',
    ])
  })

  test.each([
    ['3/14/2026 2:05 PM UTC', '2026-03-14T14:05:00Z'],
    ['Mar 14, 2026 12:05:09 a.m. GMT-5', '2026-03-14T00:05:09-05:00'],
    ['2026-03-14 14:05:09 +0100', '2026-03-14T14:05:09+01:00'],
    ['14.03.2026 14:05:09,25 UTC+05:30', '2026-03-14T14:05:09.25+05:30'],
    ['Sat, 14 Mar 2026 14:05:09 GMT', '2026-03-14T14:05:09Z'],
    ['2026-03-14 14:05:09+01', '2026-03-14 14:05:09+01'],
    ['14.03.2026 14:05', refused('no time zone')],
    ['2026-03-14T14:05:09', refused('no time zone')],
    ['14.03.2026', refused('no time of day')],
    ['01/02/2026 14:05 UTC', refused('two ways')],
    ...['14:05 CET', '13:05 PM UTC', '24:00 UTC', '10:30-11:30'].map((time) => [
      `14.03.2026 ${time}`,
      refused('cannot be read'),
    ]),
  ])('under date-time, %j', async (cell, value) => {
    expect(await column(Type.String({ format: 'date-time' }), [cell])).toEqual([value])
  })

  test('a time with no zone fits iso-date-time, and Zod gets the form that it takes', async () => {
    const cells = ['01/02/2026 2:05 pm', '24/12/2026 9:00']
    const local = ['2026-02-01T14:05:00', '2026-12-24T09:00:00']
    expect(await column(Type.String({ format: 'iso-date-time' }), cells)).toEqual(local)
    expect(await column(z.iso.datetime({ local: true }), cells)).toEqual(local)
    expect(await column(z.iso.datetime(), ['2026-03-14 14:05:09+00', '2026-03-14 00:05:09.123456+01'])).toEqual([
      '2026-03-14T14:05:09Z',
      '2026-03-13T23:05:09.123456Z',
    ])
  })

  test('z.coerce.date() gets the ISO form where the order is settled, and else the text', async () => {
    const isoOf = async (cells, options) =>
      (await column(z.coerce.date(), cells, options)).map((date) => date.toJSON?.() ?? date)
    expect(await isoOf(['03.04.2026', '03.04.2026 10:30 UTC', '03.04.2026 10:30 EST', '31.02.2026'])).toEqual([
      '2026-04-03T00:00:00.000Z',
      '2026-04-03T10:30:00.000Z',
      '2026-04-03T15:30:00.000Z',
      refused('calendar'),
    ])
    expect(await isoOf(['03/04/2026'], { dates: 'dmy' })).toEqual(['2026-04-03T00:00:00.000Z'])
    expect(await isoOf(['03/04/2026'])).toEqual([new Date('03/04/2026').toJSON()])
  })
})

test('booleans and enums', async () => {
  expect(await column(Type.Boolean(), ['t', 'F', 'Y', 'n', '1.0', '0.0', '2'])).toEqual([
    true,
    false,
    true,
    false,
    true,
    false,
    refused(''),
  ])
  expect(await column(Type.Enum(['paid', 'mb', 'MB']), [' PAID ', 'MB ', 'mb', 'Mb'])).toEqual([
    'paid',
    'MB',
    'mb',
    refused('one of "paid", "mb", "MB"'),
  ])
  const mapped = z.preprocess((text) => ({ PAID: 'paid' })[text], z.enum(['paid']))
  expect(await column(mapped, ['PAID'])).toEqual(['paid'])
})

test('a required blank is its default, a copy for each row', async () => {
  const [one, other] = await column(Type.Array(Type.Number(), { default: [1] }), ['', ''])
  expect([one, other, one === other]).toEqual([[1], [1], false])
})

test('a tagged union is converted by its member, wherever the tag comes', async () => {
  const Payment = z.discriminatedUnion('kind', [
    z.strictObject({ kind: z.literal('cash'), ref: z.number() }),
    z.strictObject({ kind: z.literal('card'), ref: z.string(), holder: z.string() }),
  ])
  expect(await read('ref;holder;kind\n1.234;;Cash\n1.5;Ada;card\n0,5;;cash', Payment)).toEqual([
    { kind: 'cash', ref: 1234 },
    { kind: 'card', ref: '1.5', holder: 'Ada' },
    { kind: 'cash', ref: 0.5 },
  ])
})
