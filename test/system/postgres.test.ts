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
