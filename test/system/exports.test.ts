import { readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { Type } from 'typebox'
import { beforeAll, expect, test } from 'vitest'
import { read } from '../support/csv.js'
import { startPostgres } from '../support/postgres.js'
import { temporaryDirectory } from '../support/process.js'
import { runSnippet, snippetUnder } from '../support/readme.js'
import { run } from '../support/shell.js'

// Real programs write typed data as CSV, and csv() reads it back equal.

const Row = Type.Object({
  id: Type.Integer(),
  name: Type.String(),
  price: Type.Number(),
  day: Type.String({ format: 'date' }),
  seen: Type.String({ format: 'iso-date-time' }),
  paid: Type.Boolean(),
})
const ROWS = [
  { id: 1, name: 'Zoë, "the boss"; 5 €', price: 1234567.5, day: '2026-12-24', seen: '2026-12-24T18:30:00', paid: true },
  { id: 2000, name: 'two\nlines', price: -0.25, day: '2026-02-01', seen: '2026-02-01T00:05:00', paid: false },
  { id: 3, name: '007', price: -1204, day: '2026-01-02', seen: '2026-01-02T12:00:00', paid: true },
]

/** The schema takes a space between the date and the time as it is. */
const rowsOf = async (text, options?) =>
  (await read(text, Row, options)).map((row) => ({ ...row, seen: row.seen.replace(' ', 'T') }))

const quoted = (value) => (typeof value === 'string' ? `'${value}'` : value)
const VALUES = ROWS.map((row) => `(${Object.values(row).map(quoted)})`).join()

beforeAll(startPostgres)

test.each(['ISO', 'German', 'SQL, DMY', 'SQL, MDY'])('psql, with money and the DateStyle %s', async (style) => {
  const select = `SELECT id, name, price::money, day::date, seen::timestamp, paid FROM (VALUES ${VALUES}) t (${Object.keys(ROWS[0])})`
  const commands = ['-c', `SET DateStyle = '${style}'; SET lc_monetary = 'C'`, '-c', select]
  const text = await run('psql', [process.env.DATABASE_URL, '--quiet', '--csv', ...commands])
  expect([text.includes('$1,234,567.50'), await rowsOf(text)]).toEqual([true, ROWS])
})

test('psql, with a time zone', async () => {
  const select = "SET TimeZone = 'Asia/Kolkata'; SELECT '2026-03-14 10:30:00.25Z'::timestamptz AS at"
  const text = await run('psql', [process.env.DATABASE_URL, '--quiet', '--csv', '-c', select])
  const [{ at }] = await read(text, Type.Object({ at: Type.String({ format: 'date-time' }) }))
  expect(new Date(at).toJSON()).toBe('2026-03-14T10:30:00.250Z')
})

test.each([',', '|', '\t'])('sqlite3, with %j', async (separator) => {
  const select = `WITH t (${Object.keys(ROWS[0])}) AS (VALUES ${VALUES}) SELECT * FROM t`
  expect(await rowsOf(await run('sqlite3', ['-csv', '-header', '-separator', separator, ':memory:', select]))).toEqual(
    ROWS,
  )
})

const FRAME = "pandas.DataFrame(rows).astype({'day': 'datetime64[ns]', 'seen': 'datetime64[ns]'})"
test.each([
  `${FRAME}.to_csv(out)`,
  `${FRAME}.to_csv(out, sep=';', decimal=',', date_format='%d.%m.%Y %H:%M:%S')`,
  `${FRAME}.astype({'id': float, 'paid': float}).to_csv(out, sep='\\t', date_format='%m/%d/%Y %I:%M:%S %p')`,
  ...['excel', 'excel-tab', 'unix'].map(
    (dialect) => `w = csv.DictWriter(out, rows[0], dialect='${dialect}'); w.writeheader(); w.writerows(rows)`,
  ),
])('Python: %s', async (code) => {
  const script = `import csv, json, pandas, sys; rows = json.loads(sys.argv[1]); out = sys.stdout; ${code}`
  expect(await rowsOf(await run('/usr/bin/python3', ['-X', 'utf8', '-c', script, JSON.stringify(ROWS)]))).toEqual(ROWS)
})

async function soffice(directory, locale, ...parameters) {
  await run('mkdir', [join(directory, 'user')])
  const setting = `<oor:items xmlns:oor="http://openoffice.org/2001/registry"><item oor:path="/org.openoffice.Setup/L10N">
<prop oor:name="ooSetupSystemLocale" oor:op="fuse"><value>${locale}</value></prop></item></oor:items>`
  await writeFile(join(directory, 'user/registrymodifications.xcu'), setting)
  await run('soffice', [`-env:UserInstallation=file://${directory}`, '--headless', ...parameters], directory)
}

/** LibreOffice shows the result of a formula in the usual format of its locale. */
function sheet() {
  const formula = (code) => `<table:table-cell table:formula="of:=${code}"/>`
  const numbers = (text) => text.split(/\D/).join(';')
  const text = (value) =>
    `<table:table-cell><text:p>${value.replace('\n', '</text:p><text:p>')}</text:p></table:table-cell>`
  const rows = ROWS.map(({ id, name, price, day, seen, paid }) => [
    formula(id),
    text(name),
    formula(`DOLLAR(${price};2)`),
    formula(`DATE(${numbers(day)})`),
    formula(`DATE(${numbers(day)})+TIME(${numbers(seen.slice(11))})`),
    formula(paid ? 'TRUE()' : 'FALSE()'),
  ])
  const spaces = Object.entries({ office: 'office:1.0', table: 'table:1.0', text: 'text:1.0', of: 'of:1.2' })
  return `<?xml version="1.0" encoding="UTF-8"?>
<office:document ${spaces.map(([prefix, name]) => `xmlns:${prefix}="urn:oasis:names:tc:opendocument:xmlns:${name}"`).join(' ')}
 office:version="1.2" office:mimetype="application/vnd.oasis.opendocument.spreadsheet">
<office:body><office:spreadsheet><table:table>
${[Object.keys(ROWS[0]).map(text), ...rows].map((cells) => `<table:table-row>${cells.join('')}</table:table-row>`).join('\n')}
</table:table></office:spreadsheet></office:body></office:document>`
}

test.each([
  ['en-US', ',', 'mdy'],
  ...['en-GB', 'en-IN'].map((locale) => [locale, ',', 'dmy']),
  ...['de-DE', 'de-CH', 'fr-FR', 'nl-NL', 'pt-BR', 'pl-PL', 'sv-SE', 'hu-HU', 'ru-RU'].map((locale) => [
    locale,
    ';',
    'dmy',
  ]),
])('LibreOffice in %s', async (locale, separator, dates) => {
  const directory = await temporaryDirectory()
  await writeFile(join(directory, 'rows.fods'), sheet())
  const filter = `csv:Text - txt - csv (StarCalc):${separator.charCodeAt(0)},34,76,1,,0,false,true,true`
  await soffice(directory, locale, '--convert-to', filter, 'rows.fods')
  const text = await readFile(join(directory, 'rows.csv'), 'utf8')
  // These two write the year first, with two digits, which no option stands for.
  const prepare = /sv|hu/.test(locale) ? (cells) => ({ ...cells, seen: `20${cells.seen}` }) : undefined
  expect(await rowsOf(text, { dates, firstYear: 2000, prepare })).toEqual(ROWS)
})

test.each([
  [
    'en-US',
    44,
    async () => {
      const { app } = await runSnippet('export', 'The app', {})
      return (await app.inject('/orders.csv')).body.split('\r\n')[1]
    },
    ['float 1', 'string', 'float -5', 'boolean false', 'date 2026-03-14T10:30:00'],
  ],
  [
    'de-DE',
    59,
    async () => await snippetUnder('docs/export.md', 'Decimal commas and leading zeros', 'text'),
    ['string 007', 'float -0.5', 'float 1204.5', 'string'],
  ],
])('LibreOffice in %s reads the export guide as it is meant', async (locale, separator, lineOf, cells) => {
  const directory = await temporaryDirectory()
  await writeFile(join(directory, 'rows.csv'), await lineOf())
  await soffice(
    directory,
    locale,
    `--infilter=CSV:${separator},34,76,1,,0,false,true`,
    '--convert-to',
    'fods',
    'rows.csv',
  )
  const sheet = await readFile(join(directory, 'rows.fods'), 'utf8')
  const found = [...sheet.matchAll(/office:value-type="(\w+)"(?: office:[\w-]*value="(.*?)")?/g)]
  expect(found.map(([, type, value = '']) => `${type} ${value}`.trim())).toEqual(cells)
})
