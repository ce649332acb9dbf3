import { readdir, readFile } from 'node:fs/promises'
import { gzipSync } from 'node:zlib'
import { parse } from 'csv-parse/sync'
import { Reader } from 'fastify-body-reader/io'
import { download } from 'fastify-body-reader/undici'
import iconv from 'iconv-lite'
import { Type } from 'typebox'
import * as valibot from 'valibot'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { collect, cut, KB, MB, MULTIPART, outcome } from '../../support/bytes.js'
import { bad, events, FAR, read } from '../../support/csv.js'
import { draws } from '../../support/draws.js'
import { ZIP } from '../../support/files.js'
import { file, formOf } from '../../support/forms.js'
import { randomFor } from '../../support/random.js'
import { generate } from '../../support/readers.js'
import { STREAMED, serve, serveUpstream } from '../../support/serve.js'
import { fuzzTable, randomTable, Sale } from '../../support/tables.js'

const CLEAN = 'id,name,price,day,paid\n1,Zoë,1234.5,2026-12-24,true\n2,Bo,0.25,2026-02-01,false\n'
const ROWS = [
  { id: 1, name: 'Zoë', price: 1234.5, day: '2026-12-24', paid: true },
  { id: 2, name: 'Bo', price: 0.25, day: '2026-02-01', paid: false },
]
const SEMICOLONS = CLEAN.replaceAll(',', ';')
const dated = (form) => CLEAN.replace(/(\d{4})-(\d\d)-(\d\d)/g, form)

test('tables in every dialect, cut at random, give the rows that were written, and the cells of csv-parse', async () => {
  const Texts = Type.Object({
    ...Object.fromEntries(['id', 'name', 'day', 'paid', 'Price, net'].map((key) => [key, Type.String()])),
  })
  for (let index = 0; index < draws(400); index++) {
    const random = randomFor('tables', index)
    const { rows, dialect, text } = randomTable(random)
    const far = index % 20 === 0 ? [text + dialect.record_delimiter + FAR] : []
    const pieces = () => [...far, ...cut(Buffer.from(text), 1 + random.below(9), 1 + random.below(300))]
    const twice = (all) => (far.length > 0 ? [...all, ...all] : all)
    expect(await read(pieces())).toEqual(twice(rows))
    expect(await read(pieces(), Texts)).toEqual(twice(parse(text, { ...dialect, bom: true, columns: true })))
  }
})

test('a damaged file ends in rows or in a BodyError, however it is cut', async () => {
  const seen = new Set()
  for (let index = 0; index < draws(1500); index++) seen.add(await fuzzTable(1, index))
  expect([...seen].sort()).toEqual(['BODY_INVALID_CSV', 'BODY_INVALID_TEXT', 'rows'])
})

test("LibreOffice's files of one sheet give the same rows in each locale", async () => {
  const names = (await readdir('test/formats/csv/sheets')).filter((name) => name.endsWith('.csv'))
  expect(names).toHaveLength(3)
  for (const name of names) {
    expect(
      await read(await readFile(`test/formats/csv/sheets/${name}`), Sale, {}, { charset: 'windows-1252' }),
    ).toEqual([
      { id: 1, name: 'Zoë, "the boss"; 5 €', price: 1234567.5, day: '2026-12-24', paid: true },
      { id: 2, name: 'two\nlines', price: -0.25, day: '2026-02-01', paid: false },
      { id: 1000, name: '007', price: 1.234, day: '2026-01-02', paid: true },
    ])
  }
})

test.each([
  ['semicolons and decimal commas', SEMICOLONS.replaceAll('.', ',')],
  ['tabs', CLEAN.replaceAll(',', '\t')],
  ['bars', CLEAN.replaceAll(',', '|')],
  ['mixed line ends', CLEAN.replace('\n', '\r').replace('\n', '\r\n').trimEnd()],
  ['a title', `"Sales, 2026",,\nfor "all\n\n,,,,\n${CLEAN}`],
  ['a title with an open quote', `"Sales\n${CLEAN.replace('Bo', '"Bo"')}`],
  ['a title that names a column', `Name,Report\n${SEMICOLONS}`],
  ['sep=', `sep=;\r\n${SEMICOLONS}`],
  ['other spellings of its titles', CLEAN.replace(/.*/, ' I_D ,NAME,"price,NET",D-ay,Paid')],
  ['a title with a comma', SEMICOLONS.replace('price', 'Price, net')],
  ['other columns', CLEAN.replace(/^./gm, 'x,,$&').replace('x,,1', 'y,note,1')],
  ['empty rows', CLEAN.replaceAll('\n', '\n\n,,,,\n \n,\n')],
  ['a repeated header', CLEAN.replace('\n2', '\n\ufeff"ID",Name,price,day,paid\n2')],
  ['a space after each separator', CLEAN.replace('Bo', '"Bo"').replaceAll(',', ', ')],
  ['a separator after each row', CLEAN.replace(/e\n/g, 'e,\n')],
  ['a separator after the header', CLEAN.replace('\n', ',\n')],
  ['marks between thousands', CLEAN.replace('1234.5', '"1,234.50"')],
  ['German thousands', SEMICOLONS.replace('1234.5', '1.234,5').replace('0.25', '0,25')],
  ['French thousands', SEMICOLONS.replace('1234.5', '1\u202f234,5').replace('0.25', ',25')],
  ['Swiss thousands', SEMICOLONS.replace('1234.5', '1’234.5')],
  ['the day first', dated('$3/$2/$1')],
  ['the month first', dated('$2/$3/$1').replace('02/01', '2/1')],
  ['dots in its dates', dated('$3.$2.$1')],
  ['the year first, and midnight', dated('$1/$2/$3 00:00:00')],
  ['named months', CLEAN.replace('2026-12-24', '24-Dec-2026').replace('2026-02-01', '"February 1, 2026"')],
  ['other words for booleans', CLEAN.replace('true', 'WAHR').replace('false', 'Faux')],
  ['a UTF-8 mark', `\ufeff${CLEAN}`],
  ['UTF-16', Buffer.from(`\ufeff${CLEAN.replaceAll(',', '\t')}`, 'utf16le')],
  ['Windows-1252', iconv.encode(CLEAN, 'windows-1252')],
])('a file with %s gives the clean rows', async (_name, text) => {
  for (const size of [1, MB])
    expect(await read(cut(Buffer.from(text), size), Sale, {}, { charset: 'windows-1252' })).toEqual(ROWS)
})

describe('numbers and dates', () => {
  const valuesOf = async (kind, separator, cells, options) => {
    const schema = Type.Object({
      a: Type.String(),
      v: kind === 'number' ? Type.Number() : Type.String({ format: 'date' }),
    })
    const text = ['a#v', ...cells.map((cell) => (cell === FAR ? cell : `x#"${cell}"`))]
      .join('\n')
      .replaceAll('#', separator)
    return (await events(text, schema, options)).map(
      (event) =>
        event.v ??
        /two ways|against|no decimal|no date|beyond|short numbers|time of day|calendar/.exec(event.message)[0],
    )
  }

  test.each([
    [',', ['1.234'], [1.234]],
    [';', ['1.234', '7'], ['two ways', 7]],
    [',', ['1,234'], ['two ways']],
    [';', ['1.234', '1,234', '0,5'], [1234, 1.234, 0.5]],
    [';', ['1.234', '1,234', '1,234.50'], [1.234, 1234, 1234.5]],
    [',', ['1.234', '1.234.567'], [1234, 1234567]],
    [',', ['0,125', '12,34,567.5'], [0.125, 'against']],
    [';', ['0,5', '1.5', '2,5', '1.234'], [0.5, 'against', 2.5, 'two ways']],
    [';', ['1.234', FAR, '0,5', '1.234', '0.5'], ['two ways', 0.5, 'two ways', 'against']],
    [',', ['1.234', FAR, '0,5'], [1.234, 'against']],
    [',', ['1', FAR, '0,5', '1.234'], [1, 0.5, 'two ways']],
    [';', ['1.234', '0.5'], [1234, 'against'], { decimal: ',' }],
    [
      ',',
      ['0x10', '5 apples', '5%', '1,2,3', '1e999', '9007199254740993', '\u22121e2'],
      [...Array(5).fill('no decimal'), 'beyond', -100],
    ],
  ])('between %j, the numbers %# are read or refused', async (separator, cells, values, options = {}) => {
    expect(await valuesOf('number', separator, cells, options)).toEqual(values)
  })

  test.each([
    [
      ['01/02/2026', '05/05/2026'],
      ['two ways', '2026-05-05'],
    ],
    [
      ['01/02/2026', '01.02.2026'],
      ['2026-02-01', '2026-02-01'],
    ],
    [
      ['01-02-2026', '12/24/2026'],
      ['2026-01-02', '2026-12-24'],
    ],
    [
      ['24/12/2026', '12/24/2026', '01/02/2026'],
      ['2026-12-24', 'against', 'two ways'],
    ],
    [
      ['01/02/2026', FAR, '24/12/2026'],
      ['two ways', '2026-12-24'],
    ],
    [['01/02/2026', '01.02.2026', '24/12/2026'], ['2026-01-02', '2026-01-02', 'against'], { dates: 'mdy' }],
    [
      ['24/12/26', '46380', '2026-12-24 10:30', '31.02.2026'],
      ['short numbers', 'no date', 'time of day', 'calendar'],
    ],
  ])('the dates %# are read or refused', async (cells, values, options = {}) => {
    expect(await valuesOf('date', ',', cells, options)).toEqual(values)
  })
})

test('a bad row has its cause, line, column and text, and the rows around it are given', async () => {
  const lines = [
    'title',
    'id,name,price,day,paid',
    '1,"a\r\nb",secret,2026-12-24,1',
    '2,Smith, J,1,2026-12-24,1',
    '3,a',
    '4,"a"secret,1,2026-12-24,1',
    ',a,1,2026-12-24,1',
    '5,5" nail,1,2026-12-24,1',
    '6,a,1,2026-12-24,1',
    '7,a,1,2026-12-24,1',
  ]
  const all = await events(lines.join('\r'))
  expect(all.slice(0, 6)).toEqual([
    bad('BODY_INVALID_VALUE', 3, 'Line 3, column C (Price, net) is no decimal number', {
      column: 3,
      path: '/price',
      row: lines[2],
    }),
    bad('BODY_INVALID_CSV', 5, 'has 6 cells, and the file has 5 columns', { statusCode: 400, row: lines[3] }),
    bad('BODY_INVALID_CSV', 6, 'has 2 cells'),
    bad('BODY_INVALID_CSV', 7, 'text after a closing quote, in column B'),
    bad('BODY_INVALID_VALUE', 8, 'column A (id) is empty', { path: '/id', column: 1 }),
    { id: 5, name: '5" nail', price: 1, day: '2026-12-24', paid: true },
  ])
  expect(JSON.stringify(all.map((event) => [event, event.message]))).not.toContain('secret')
})

describe('the cells in a row', () => {
  const Three = Type.Object({ a: Type.String(), b: Type.Optional(Type.String()), c: Type.Optional(Type.Number()) })
  test.each([
    ['a,b,c\n1,2\n3,4\n5,6,7', [true, true, true]],
    ['a,b,c\n1,2', [false]],
    ['a,b,c\n1,x,2,', [false]],
    ['a,b,c\n1,x,2,\n1,x,2,\n1,x,2,3\n1,x,2', [true, true, false, true]],
    ['a,b,c,\n1,x,2\n1,x,2\n1,x,2,', [true, true, false]],
  ])('of %j', async (text, verdicts) => {
    expect((await events(text, Three)).map((event) => !(event instanceof Error))).toEqual(verdicts)
  })
})

test.each([
  ['', 'has no header that names the columns "id", "name", "Price, net" (price), "day", "paid"'],
  ['secret\nid;name;price;secret\n', 'Line 2 looks like the header, and lacks the columns "day", "paid"'],
  [`${FAR}${CLEAN}`, 'has no header'],
  [CLEAN.replace('paid', 'paid,"Price, net"'), 'names "Price, net" twice, in columns C and F'],
  [CLEAN.replace('Bo', '"Bo'), 'Line 3 has a quote that never closes'],
  [CLEAN.replace('Zoë', '"Zoë').replace('Bo', '"Bo"'), 'Line 2 has text after a closing quote'],
  [ZIP, 'workbook'],
  [Buffer.from('d0cf11e0a1b11ae100', 'hex'), 'workbook'],
])('file %# ends the loop, even with onInvalid', async (text, cause) => {
  const { ended } = (await events(text)).at(-1)
  expect([ended.code, ended.message, ended.message.includes('secret')]).toEqual([
    'BODY_INVALID_CSV',
    expect.stringContaining(cause),
    false,
  ])
})

test('bad text and a cut end the loop after the rows before them', async () => {
  expect(await events([CLEAN, Buffer.from('3,\xe9', 'latin1')])).toEqual([
    ...ROWS,
    { ended: bad('BODY_INVALID_TEXT', 4, 'Line 4') },
  ])
  expect(await events(generate([CLEAN, '3,a,1,2026-12-24,1'], true))).toEqual([
    ...ROWS,
    { ended: expect.objectContaining({ code: 'BROKEN' }) },
  ])
  expect(await outcome(read(generate(['id,na'], true)))).toBe('BROKEN')
})

test.each([
  ['separators', ','.repeat(300 * KB), 0],
  ['a quoted cell', `1,"${'""a\r\n,'.repeat(50_000)}"`, 50_000],
  ['characters of three bytes', '日'.repeat(34), 0],
])('a row of %s that is over the limit is passed, and has no text', async (_name, row, lineEnds) => {
  const all = await events(cut(Buffer.from(`${CLEAN}${row}\r\nx\n`), 999), Sale, { limit: 100 })
  expect(all.slice(2)).toEqual([
    bad('BODY_TOO_LARGE', 4, 'limit of 100'),
    bad('BODY_INVALID_CSV', 5 + lineEnds, '1 cell'),
  ])
  expect(all[2].row).toBeUndefined()
})

test.each([7, MB])(
  'a stray quote that has swallowed more than the limit ends the loop, in pieces of %i',
  async (size) => {
    const swallowed = `3,"a\n${'4,b,1,2026-12-24,1\n'.repeat(9)}5,"c",1,2026-12-24,1${' '.repeat(200)}\n`
    const all = await events([CLEAN + FAR, ...cut(Buffer.from(swallowed), size)], Sale, { limit: 100 })
    expect(all).toEqual([...ROWS, { ended: bad('BODY_INVALID_CSV', 4 + FAR.length, 'text after a closing quote') }])
  },
)

test('an empty cell is null, empty text or absent, as the schema takes it', async () => {
  const schema = Type.Partial(
    Type.Object({
      a: Type.Union([Type.Number(), Type.Null()]),
      b: Type.String(),
      c: Type.Number(),
      d: Type.String({ format: 'email' }),
      e: Type.Array(Type.Number()),
    }),
  )
  expect(await read('a,b,c,d,e\n,,,,[1]', schema)).toEqual([{ a: null, b: '', e: [1] }])
})

test('other columns are refused where the schema is closed, and an exact title wins', async () => {
  const Closed = Type.Object({ user_id: Type.Number(), userId: Type.Number() }, { additionalProperties: false })
  expect(await read('userId,user_id,\n1,2,', Closed)).toEqual([{ userId: 1, user_id: 2 }])
  await expect(read('userId,user_id,secret', Closed)).rejects.toThrow('a title in column C that is not expected.')
  await expect(read('userId,user_id,\n1,2,3', Closed)).rejects.toThrow('which has no title')
  await expect(read('USERID,user_id', Closed)).rejects.toThrow('fits both')
})

test('a file of one column has no separator to show', async () => {
  expect(await read('n\n0,5\n1.234', Type.Object({ n: Type.Number() }))).toEqual([{ n: 0.5 }, { n: 1234 }])
  expect(await read('word\nWord\nword\n"a,b"', Type.Object({ word: Type.String() }))).toEqual([
    { word: 'Word' },
    { word: 'a,b' },
  ])
})

test('options settle what the file does not show', async () => {
  const columns = Object.keys(Sale.properties)
  expect(await read(SEMICOLONS.replace(/.*\n/, '').replaceAll('.', ','), Sale, { columns })).toEqual(ROWS)
  expect(await read(CLEAN.replaceAll(',', '^'), Sale, { delimiter: '^', batch: 5 })).toEqual([ROWS])
  const Two = Type.Object({ a: Type.String(), b: Type.String() })
  await expect(read('1,5;2', Two, { columns: ['a', 'b'] })).rejects.toThrow('at both "," and ";"')
  expect(await read('sep=;\n1,5;2', Two, { columns: ['a', 'b'] })).toEqual([{ a: '1,5', b: '2' }])
})

test.each([
  [undefined, {}],
  [Type.String(), {}],
  [valibot.object({}), {}],
  [Sale, { delimiter: ';;' }],
  [Sale, { decimal: 'comma' }],
  [Sale, { dates: 'ymd' }],
  [Sale, { columns: ['id'] }],
  [Sale, { separator: ';' }],
  [Type.Object({}), {}],
  [Sale, { firstYear: 70 }],
  [Sale, { quote: "'" }],
  [Sale, { prepare: {} }],
  [Sale, { titles: ['id'] }],
  [Sale, { titles: { cost: ['Cost'] } }],
  [Sale, { titles: { price: [1] } }],
])('call %# throws a TypeError at once', (schema, options) => {
  expect(() => Reader.from('').csv(schema, options)).toThrow(TypeError)
})

test('Zod gives its output, and its own issues', async () => {
  const schema = z.object({
    n: z.number().positive().meta({ title: 'Count' }),
    day: z.iso.date().transform((day) => day.slice(0, 4)),
    tag: z.string().default('none'),
  })
  const [row, error] = await events('Count;day\n0,5;24.12.2026\n-1;24.12.2026', schema)
  expect([row, error.issues[0].code, error.column, Object.keys(error).includes('issues')]).toEqual([
    { n: 0.5, day: '2026', tag: 'none' },
    'too_small',
    1,
    false,
  ])
})

test('a request, a file in a form and a download are read, and gzipped commas are refused', async () => {
  const upstream = await serveUpstream((request, response) => response.end(request.url === '/bad' ? 'x' : CLEAN))
  const rowsOf = (content) => collect(content.reader().csv(Sale))
  const { send } = await serve(
    (app) =>
      app
        .post('/', STREAMED, ({ content }) => rowsOf(content))
        .post('/form', STREAMED, async ({ content }) => rowsOf((await content.file('f')).content))
        .post('/get/:path', ({ params }) =>
          download(`${upstream}/${params.path}`).then(({ content }) =>
            rowsOf(content).finally(() => content.release()),
          ),
        ),
    { plugin: { limit: '1gb' } },
  )
  const answers = [
    { body: CLEAN },
    { path: '/form', headers: MULTIPART, body: formOf(file('f', 'a.csv', CLEAN)) },
    { path: '/get/good' },
  ].map(send)
  expect((await Promise.all(answers)).map(({ json }) => json)).toEqual([ROWS, ROWS, ROWS])
  expect((await send({ path: '/get/bad' })).status).toBe(502)
  expect(
    (await send({ headers: { 'content-encoding': 'gzip' }, body: gzipSync(CLEAN + ','.repeat(40 * MB)) })).json.code,
  ).toBe('BODY_TOO_LARGE')
})
