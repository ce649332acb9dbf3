import { beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { openPage } from '../support/browser.js'
import { head } from '../support/clients.js'
import { field, file, formOf, TYPE } from '../support/forms.js'
import { startPostgres } from '../support/postgres.js'
import { snippetUnder, withRecipe } from '../support/readme.js'
import { eventually } from '../support/serve.js'

beforeAll(startPostgres)

async function start(page, heading) {
  const server = await withRecipe(page, heading)
  onTestFinished(() => server.pool.end())
  await server.pool.query('DROP TABLE IF EXISTS orders; CREATE TABLE orders (id bigint PRIMARY KEY, name text)')
  const isReturned = () => eventually(() => expect(server.pool.idleCount).toBe(server.pool.totalCount))
  return {
    ...server,
    isReturned,
    count: async () => Number((await server.pool.query('SELECT count(*) FROM orders')).rows[0].count),
  }
}

const ROWS = Array.from({ length: 50_000 }, (_, id) => `{"id":${id},"name":"Zoë ${id}"}`)
const importing = () => start('import', 'Import into PostgreSQL')

test.each([
  ['application/x-ndjson', (rows) => rows.join('\r\n'), { line: 3 }],
  ['application/json', (rows) => `[${rows}]`, { index: 2 }],
])('an import of %s goes in whole, and names the row that it skipped', async (type, write, place) => {
  const { send, count, pool } = await importing()
  const body = write(ROWS.with(2, '{"id":"two"}').with(3, '{"id":9007199254740993,"name":"big"}'))
  const { json } = await send({ path: '/orders', headers: { 'content-type': type }, body })
  expect(json).toMatchObject({ imported: ROWS.length - 1, skipped: 1, firstSkipped: [place] })
  expect([await count(), (await pool.query("SELECT id FROM orders WHERE name = 'big'")).rows]).toEqual([
    ROWS.length - 1,
    [{ id: '9007199254740993' }],
  ])
})

test('an import that is cut short commits nothing', async () => {
  const { send, connect, count, isReturned, pool } = await importing()
  expect(
    (await send({ path: '/orders', headers: { 'content-type': 'application/json' }, body: `[${ROWS}` })).status,
  ).toBe(400)
  const wire = await connect()
  await wire.write(
    `${head('POST /orders', { 'content-type': 'application/x-ndjson', 'content-length': 9e6 })}${ROWS.join('\n')}\n`,
  )
  await eventually(async () =>
    expect((await pool.query("SELECT 1 FROM pg_stat_activity WHERE query LIKE 'INSERT%'")).rowCount).toBe(1),
  )
  wire.socket.destroy()
  await isReturned()
  expect(await count()).toBe(0)
})

test('an export gives one JSON array behind its prefix, and returns its connection when the client leaves', async () => {
  const { send, connect, pool, isReturned } = await start('export', 'Export from PostgreSQL')
  const get = async () => (await send({ method: 'GET', path: '/orders' })).json
  expect(await get()).toEqual({ orders: [] })
  await pool.query("INSERT INTO orders SELECT n, repeat('é', 50) FROM generate_series(1, 300000) n")
  const wire = await connect()
  wire.write(head('GET /orders'))
  await wire.until('"id":"1"')
  wire.socket.destroy()
  await isReturned()
  const { orders } = await get()
  expect([orders.length, orders.at(-1)]).toEqual([300_000, { id: '300000', name: 'é'.repeat(50) }])
})

test('an import sets only its own columns, and skips each row that PostgreSQL would refuse', async () => {
  const { send, pool } = await importing()
  await pool.query("ALTER TABLE orders ADD COLUMN role text NOT NULL DEFAULT 'user'")
  const good = [
    '{"id":1,"name":"a\\"{,}\\\\","role":"admin","other":"\\u0000"}',
    '{"id":9223372036854775807,"name":"NULL"}',
    '{"id":1,"name":"again"}',
  ]
  const bad = [
    '{"id":2,"name":"\\ud83d"}',
    '{"id":3,"name":"\\u0000"}',
    '{"id":9223372036854775808,"name":""}',
    '{"id":1e30,"name":""}',
  ]
  const { json } = await send({
    path: '/orders',
    headers: { 'content-type': 'application/x-ndjson' },
    body: [...good, ...bad].join('\n'),
  })
  expect(json).toMatchObject({ imported: 2, duplicates: 1, skipped: 4 })
  expect((await pool.query('SELECT * FROM orders ORDER BY id')).rows).toEqual([
    { id: '1', name: 'a"{,}\\', role: 'user' },
    { id: '9223372036854775807', name: 'NULL', role: 'user' },
  ])
})

/** Ends the connection that has run such a statement, once there is one. */
function cutOff(pool, statement) {
  const query = 'SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query LIKE $1'
  return eventually(async () => expect((await pool.query(query, [`${statement}%`])).rowCount).toBe(1))
}

test('an import whose database goes away gets 500, and commits nothing', async () => {
  const { connect, pool, count, isReturned } = await importing()
  const [wire, half] = [await connect(), Buffer.from(`${ROWS.slice(0, 2000).join('\n')}\n`)]
  wire.write(head('POST /orders', { 'content-type': 'application/x-ndjson', 'content-length': 2 * half.length }) + half)
  await cutOff(pool, 'INSERT')
  wire.write(half)
  await wire.until('HTTP/1.1 500')
  await isReturned()
  expect(await count()).toBe(0)
})

test('an export whose database goes away breaks its transfer, and gives up its place in the pool', async () => {
  const { connect, pool, isReturned } = await start('export', 'Export from PostgreSQL')
  await pool.query("INSERT INTO orders SELECT n, repeat('é', 50) FROM generate_series(1, 300000) n")
  const wire = await connect()
  wire.socket.pause().write(head('GET /orders'))
  await cutOff(pool, 'FETCH')
  wire.socket.resume()
  await wire.ended
  expect(wire.text).not.toContain(']}')
  await isReturned()
})

describe("a person's own file", () => {
  const STATEMENT =
    'Konto;4711\n\nTag;Empfänger;Betrag;Saldo\n14.03.26;<b>Zoë</b>;-1.204,50 €;1\n15.03.26;Bo;viel;2\n16.03.26;Cy;3,00 €;3\n'
  const CHOICES = { day: 'Tag', payee: 'Empfänger', amount: 'Betrag', dates: 'dmy', charset: 'windows-1252' }
  const formWith = (text) =>
    formOf(...Object.entries(CHOICES).map(([name, value]) => field(name, value)), file('file', 'a.csv', text))

  async function start() {
    const page = await snippetUnder('docs/import-a-file.md', 'The page', 'html')
    const server = await withRecipe('import-a-file', 'The routes', {}, (app) =>
      app.get('/', (_request, reply) => reply.type('text/html').send(page)),
    )
    onTestFinished(() => server.pool.end())
    await server.pool.query(
      `DROP TABLE IF EXISTS payments; ${await snippetUnder('docs/import-a-file.md', 'The table', 'sql')}`,
    )
    return {
      ...server,
      post: (body, path = '/payments') => server.send({ path, headers: { 'content-type': TYPE }, body }),
      stored: async () => (await server.pool.query('SELECT day::text, payee, amount::text FROM payments')).rows,
    }
  }

  test('is shown, mapped and stored in Chromium, and its bad row is named', async () => {
    const { url, stored } = await start()
    const page = await openPage(url)
    const buffer = Buffer.from(STATEMENT.replaceAll('€', '\x80'), 'latin1')
    await page.setInputFiles('[name=file]', { name: 'a.csv', mimeType: 'text/csv', buffer })
    await page.getByText('<b>Zoë</b>').waitFor()
    for (const [name, value] of Object.entries(CHOICES).slice(0, 4)) await page.selectOption(`[name=${name}]`, value)
    await page.click('button')
    await page.getByText('Stored 2').waitFor()
    expect(await page.textContent('output')).toContain('Line 5, column C (Betrag) is no decimal number')
    expect(await stored()).toEqual([
      { day: '2026-03-14', payee: '<b>Zoë</b>', amount: '-1204.5' },
      { day: '2026-03-16', payee: 'Cy', amount: '3' },
    ])
  })

  test('loses only the rows that PostgreSQL would refuse', async () => {
    const { json } = await (await start()).post(formWith(`${STATEMENT}0000-01-01;a;1;1\n17.03.26;\0;1;1\n`))
    expect([json.stored, json.badRows.map(({ line }) => line)]).toEqual([2, [5, 7, 8]])
  })

  test('stores nothing if it is cut short, in the form or inside a quote', async () => {
    const { post, stored } = await start()
    const long = STATEMENT + '17.03.26;Di;1,00 €;4\n'.repeat(9000)
    expect((await post(formWith(long).subarray(0, -20))).json.code).toBe('BODY_TRUNCATED')
    expect((await post(formWith(`${long}18.03.26;"E`))).json.message).toContain('never closes')
    expect(await stored()).toEqual([])
  })

  test('gets 500 and stores nothing if the database goes away', async () => {
    const { post, pool, stored } = await start()
    const other = await pool.connect()
    await other.query('BEGIN; LOCK payments')
    const answer = post(formWith(STATEMENT))
    await cutOff(pool, 'INSERT INTO payments')
    expect((await answer).status).toBe(500)
    other.release(true)
    expect(await stored()).toEqual([])
  })

  test('has a preview of at most five rows, and none without a header', async () => {
    const { post } = await start()
    const preview = async (text) => (await post(formWith(text), '/payments/preview')).json
    expect([(await preview(STATEMENT + STATEMENT.slice(12).repeat(9))).length, (await preview('\n')).code]).toEqual([
      5,
      'BODY_INVALID_CSV',
    ])
  })
})
