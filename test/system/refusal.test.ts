import { writeFile } from 'node:fs/promises'
import http from 'node:http'
import { join } from 'node:path'
import { request } from 'undici'
import { describe, expect, test } from 'vitest'
import { MB, sha256 } from '../support/bytes.js'
import { connect, head, sendHttp1 } from '../support/clients.js'
import { launch, temporaryDirectory } from '../support/process.js'
import { run } from '../support/shell.js'

const TIMES = 100
/** 32 times the server's limit. */
const BODY = Buffer.alloc(32 * MB, 'x')
const headers = { 'content-type': 'application/x-bytes' }

async function start(env = {}) {
  const file = join(await temporaryDirectory(), 'body')
  await writeFile(file, BODY)
  return { ...(await launch('test/support/refusing-server.ts', env)), file }
}

const repeated = (send) => async (server, path) => {
  const answers = []
  while (answers.length < TIMES) answers.push(await send(server, path))
  return answers
}

const curl = (...options: string[]) =>
  repeated(({ url, file }, path) =>
    run('curl', [
      '-sS',
      '-w',
      ' %{http_code}',
      '-H',
      'content-type: application/x-bytes',
      '-X',
      'POST',
      '-T',
      file,
      ...options,
      url + path,
    ]),
  )

/** Each gives the body and the status of every answer. */
const CLIENTS = {
  fetch: repeated(async ({ url }, path) => {
    const response = await fetch(url + path, { method: 'POST', headers, body: BODY })
    return `${await response.text()} ${response.status}`
  }),
  undici: repeated(async ({ url }, path) => {
    const { body, statusCode } = await request(url + path, { method: 'POST', headers, body: BODY })
    return `${await body.text()} ${statusCode}`
  }),
  'node:http': repeated(async ({ port }, path) => {
    const { text, status } = await sendHttp1(port, new http.Agent(), { path, headers, body: BODY })
    return `${text} ${status}`
  }),
  curl: curl('-H', 'expect:'),
  'curl, expecting 100': curl(),
  'a client that sends everything first': repeated(async ({ port }, path) => {
    const wire = await connect(port)
    wire.socket.pause().write(head(`POST ${path}`, { ...headers, 'content-length': BODY.length }))
    expect(await wire.write(BODY)).toBeFalsy()
    wire.socket.resume()
    await wire.until('}')
    wire.socket.destroy()
    return `${wire.text.split('\r\n\r\n')[1]} ${wire.statuses}`
  }),
  Python: async ({ url, file }, path) =>
    (await run('python3', ['test/system/upload.py', url + path, file, String(TIMES)])).trim().split('\n'),
}

function expectAll(answers: string[], code: string, status: number) {
  const read = answers.map((answer) => [JSON.parse(answer.slice(0, -4)).code, Number(answer.slice(-3))])
  expect(read).toEqual(Array(TIMES).fill([code, status]))
}

describe.each([
  ['/limited', 'BODY_TOO_LARGE', 400],
  ['/private', 'NO_ENTRY', 401],
  ['/roomy/missing', 'NOT_HERE', 404],
  ['/typed', 'FST_ERR_CTP_INVALID_MEDIA_TYPE', 415],
])('the whole answer to %s is read 100 times of 100', (path, code, status) => {
  test.each(Object.entries(CLIENTS))('by %s', async (_name, client) => {
    expectAll(await client(await start(), path), code, status)
  })

  test('by curl on HTTP/2', async () => {
    expectAll(await curl('--http2-prior-knowledge')(await start({ HTTP2: 'yes' }), path), code, status)
  })
})

test('a refusal in the middle of a chunked body is read 100 times of 100', async () => {
  const client = repeated(async ({ port }, path) => {
    const outgoing = { path, headers: { 'content-type': 'text/plain' }, body: BODY, chunked: true }
    const { text, status } = await sendHttp1(port, new http.Agent(), outgoing)
    return `${text} ${status}`
  })
  expectAll(await client(await start(), '/limited'), 'BODY_TOO_LARGE', 400)
})

test('curl uploads nothing for a refusal when it expects a 100', async () => {
  const { url, file } = await start()
  expect(
    await run('curl', [
      '-s',
      '-o',
      '/dev/null',
      '-w',
      '%{http_code} %{size_upload}',
      '-X',
      'POST',
      '-T',
      file,
      `${url}/limited`,
    ]),
  ).toBe('400 0')
})

test('Python gets the whole echo of a 32 MiB upload', async () => {
  const { url, file } = await start()
  expect(sha256(await run('python3', ['test/system/upload.py', `${url}/echo`, file, '1']))).toBe(
    sha256(`${BODY} 200\n`),
  )
})
