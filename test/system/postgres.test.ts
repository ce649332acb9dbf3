import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { chmod, mkdtemp, readdir, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest'
import { head } from '../support/clients.js'
import { freePort } from '../support/process.js'
import { withRecipe } from '../support/readme.js'
import { eventually } from '../support/serve.js'
import { run } from '../support/shell.js'

let stop: () => Promise<unknown>

// Debian's PostgreSQL, which does not run as root.
beforeAll(async () => {
  const bin = join('/usr/lib/postgresql', (await readdir('/usr/lib/postgresql')).at(-1), 'bin')
  const [dir, port] = [await mkdtemp(join(tmpdir(), 'body-reader-pg-')), String(await freePort())]
  await chmod(dir, 0o777)
  const options = { cwd: dir, stdio: 'ignore', ...(process.getuid() === 0 && { uid: 65534, gid: 65534 }) }
  await once(
    spawn(`${bin}/initdb`, ['-D', 'data', '-U', 'test', '-A', 'trust', '-E', 'UTF8', '--no-sync'], options),
    'exit',
  )
  const server = spawn(`${bin}/postgres`, ['-D', 'data', '-h', '127.0.0.1', '-p', port, '-k', dir, '-F'], options)
  const exited = once(server, 'exit')
  stop = () => server.kill('SIGINT') && exited.then(() => rm(dir, { recursive: true }))
  await eventually(() => run(`${bin}/pg_isready`, ['-h', '127.0.0.1', '-p', port]))
  vi.stubEnv('DATABASE_URL', `postgres://test@127.0.0.1:${port}/postgres`)
})
afterAll(() => stop())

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
