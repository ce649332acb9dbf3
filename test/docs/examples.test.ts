import { expect, onTestFinished, test } from 'vitest'
import { buildApp } from '../../examples/app.js'
import { hashAll, MB, noise, sha256 } from '../support/bytes.js'
import { launch } from '../support/process.js'
import { serveUpstream } from '../support/serve.js'
import { run } from '../support/shell.js'

test('the example server answers on / and names the bad line of an import', async () => {
  const { url } = await launch('examples/server.ts')
  const imported = await fetch(`${url}/import`, { method: 'POST', body: '{"name":"a","amount":1}\n{"name":"b"}' })
  expect(await (await fetch(url)).text()).toContain('<form')
  expect(await imported.json()).toMatchObject({
    code: 'BODY_INVALID_VALUE',
    message: expect.stringContaining('Line 2'),
  })
})

test('the download example parses its result twice', async () => {
  const url = await serveUpstream((_request, response) => response.end('{"a":1,\n"b":2}'))
  expect(await run(process.execPath, ['--import', 'tsx', 'examples/download.ts', url])).toBe(
    'Status 200, with the fields a, b\nLines: 2\n',
  )
})

test.each([
  ['PUT', {}, 201],
  ['POST', { 'idempotency-key': 'a' }, 201],
  ['POST', {}, 503],
])('the gateway example answers a %s with %j with %i, and keeps the path', async (method, headers, status) => {
  const statuses = [503, 502, 201]
  const UPSTREAM = await serveUpstream(async (request, response) => {
    const hash = await hashAll(request)
    response.writeHead(statuses.shift()).end(`${request.url} ${hash}`)
  })
  const { url } = await launch('examples/gateway.ts', { UPSTREAM })
  const response = await fetch(`${url}/orders?id=1`, { method, headers, body: noise(2 * MB) })
  expect([response.status, await response.text()]).toEqual([status, `/orders?id=1 ${sha256(noise(2 * MB))}`])
})

async function startExample() {
  const app = await buildApp({ secret: 'a secret' })
  onTestFinished(() => app.close())
  return app.listen({ host: '127.0.0.1', port: 0 })
}

test('the example import lists a row of totals that it passes over', async () => {
  const response = await fetch(`${await startExample()}/import`, { method: 'POST', body: 'name,amount\na,1\nTotal,1' })
  expect(await response.json()).toEqual({ rows: 1, total: 1, passed: 1, passedOver: [{ line: 3, row: 'Total, 1' }] })
})

test('the example import takes a JSON array too, whatever its label', async () => {
  const url = await startExample()
  const imported = async (body, headers = {}) =>
    (await fetch(`${url}/import`, { method: 'POST', body, headers })).json()
  const rows = '[{"name":"a","amount":1},\n{"name":"b","amount":2}]'
  for (const body of [rows, `\ufeff\r\n ${rows}`, Buffer.from(`\ufeff${rows}`, 'utf16le')]) {
    expect(await imported(body)).toEqual({ rows: 2, total: 3 })
  }
  expect((await imported('[{"name":"a","amount":1},{}]', { 'content-type': 'application/json' })).message).toContain(
    'index 1',
  )
})
