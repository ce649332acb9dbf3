import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import { jsonOf, KB, MULTIPART, multipartOf } from '../bytes.js'
import { randomFor } from '../random.js'
import { buildApp, HANDLERS, LIMIT } from './app.js'
import { CLIENTS } from './clients.js'

const HAS_HANDLER_TIMEOUT = 'handlerTimeout' in Fastify().initialConfig

/** One combination of a protocol, a handler, a way of reading, a client and a set-up. */
export function drawFor(seed: number, index: number) {
  const { pick } = randomFor(`endings ${seed}`, index)
  const protocol = pick(...Object.keys(CLIENTS))
  const isInjected = protocol === 'inject'
  const handler = pick(...Object.keys(HANDLERS).filter((name) => HAS_HANDLER_TIMEOUT || name !== 'is timed out'))
  const via = pick('content', 'whole', 'raw', 'multipart')
  const client = pick('whole', 'whole', 'whole', 'over the limit', 'stalled', isInjected ? 'whole' : 'leaving')
  const when = pick('before', 'before', 'after', 'retained')
  const amount = pick('none', 'part', 'all')
  return {
    protocol,
    handler,
    via,
    amount,
    when,
    client,
    size: pick(100, 200 * KB, 1500 * KB),
    isChunked: pick(false, true),
    expect: isInjected ? undefined : pick(undefined, undefined, 'waits', 'does not wait'),
    isJson: via === 'whole' && pick(false, true),
    cache: pick(false, true),
    admission: pick(false, true),
    hook: pick(undefined, undefined, 'onRequest', 'preHandler', 'onSend', 'onResponse'),
    hookThrows: pick(false, false, true),
    child: pick(false, true),
    checksum: pick(undefined, undefined, 'right', 'wrong'),
    // Fastify stops its handlerTimeout when request.raw has been read to its end.
    mayHang: handler === 'never returns' || (handler === 'is timed out' && ['raw', 'multipart'].includes(via)),
  }
}

const md5 = (bytes) => createHash('md5').update(bytes).digest('base64')

function requestOf(draw) {
  const file = jsonOf(draw.client === 'over the limit' ? LIMIT + 1 : draw.size)
  const body = draw.via === 'multipart' ? multipartOf(file) : file
  const isWhole = draw.client === 'whole' || draw.client === 'over the limit'
  const headers = {
    ...(draw.via === 'multipart' ? MULTIPART : { 'content-type': draw.isJson ? 'application/json' : 'x/unread' }),
    ...(!draw.isChunked && { 'content-length': body.length }),
    ...(draw.checksum && { 'content-md5': md5(draw.checksum === 'right' ? body : 'other') }),
    ...(draw.expect && { expect: '100-continue' }),
  }
  return { file, headers, isWhole, sent: isWhole ? body : body.subarray(0, body.length >> 1) }
}

async function within<T>(what: string, pending: Promise<T>) {
  const controller = new AbortController()
  const late = sleep(15_000, undefined, controller).then(() => assert.fail(`${what} does not come`))
  try {
    return await Promise.race([pending, late])
  } finally {
    controller.abort()
  }
}

async function until(what: string, holds: () => boolean, detail: () => unknown) {
  for (let tries = 0; !holds(); tries++) {
    assert(tries < 1000, `${what}: ${JSON.stringify(detail())}`)
    await sleep(10)
  }
}

/** Whether Fastify alone serves this app and this client, and no sentence of docs/migrating.md applies. */
function isComparable({ client, via, amount, when, handler, isJson, checksum }) {
  const usesPlugin =
    (amount !== 'none' && ['content', 'whole'].includes(via)) || when === 'retained' || handler === 'returns parts'
  // A read that fails after its reply has nobody to tell, and the timeout is a race.
  return (
    client === 'whole' &&
    checksum !== 'wrong' &&
    !usesPlugin &&
    !['never returns', 'is timed out'].includes(handler) &&
    !(isJson && amount !== 'none')
  )
}

async function statusOnStock(draw, request) {
  const server = await buildApp(draw, request.file, false)
  const client = await within('The answer of Fastify alone', CLIENTS[draw.protocol](draw, server, request))
  server.gate.resolve()
  client.end()
  server.app.server.closeAllConnections?.()
  server.app.close().catch(() => {})
  return client.status
}

/** Runs a draw, and throws if anything hangs, leaks or differs. Gives the status. */
export async function runDraw(draw) {
  const request = requestOf(draw)
  const server = await buildApp(draw, request.file, true)
  const { app, gate, seen, stats } = server
  let client: Awaited<ReturnType<typeof CLIENTS.http2>>
  try {
    client = await within('The answer', CLIENTS[draw.protocol](draw, server, request))
    const { status } = client
    assert.notEqual(status, 'no answer')
    const hasReadAll = draw.when === 'before' && draw.amount === 'all'
    if (draw.client !== 'whole' && hasReadAll) assert(!(status < 400), 'A body that failed got a success')
    const isStreamed = ['returns a stream', 'returns parts', 'hijacks'].includes(draw.handler)
    if (draw.checksum === 'wrong' && draw.when === 'before' && draw.amount !== 'none' && !isStreamed) {
      assert(!(status < 400), 'A wrong checksum got a success')
    }
    // A client of `inject` cannot leave, so its request is still open.
    const isOpen = status === 'left' && draw.protocol === 'inject'
    if (isOpen) gate.resolve()
    await within('The next answer', client.next())
    await until('A share is kept', () => !stats().admittedBytes && !stats().waiting, stats)

    gate.resolve()
    await within('The end of the stream', Promise.resolve(client.idle()))
    const isIdle = () => Object.entries(stats()).every(([name, value]) => name === 'rejected' || value === 0)
    await until('A gauge stays up', isIdle, stats)
    // As on Fastify alone, a connection that becomes idle during `close` is waited for.
    const sweep = setInterval(() => app.server.closeIdleConnections?.(), 20)
    await within('The close of the server', app.close()).finally(() => clearInterval(sweep))
    assert.deepEqual(seen, [])
    if (isComparable(draw)) assert.equal(status, await statusOnStock(draw, request), 'Fastify alone answers otherwise')
    return status
  } catch (error) {
    gate.resolve()
    app.close().catch(() => {})
    throw new Error(`${error.message}\n${JSON.stringify(draw)}`)
  } finally {
    client?.end()
  }
}

/** Runs draws side by side, and gives how often each status came, and what went wrong. */
export async function runDraws(seed: number, count: number, atOnce = 24) {
  const [statuses, faults] = [{}, []]
  let next = 0
  const work = async () => {
    while (next < count && faults.length < 20) {
      const index = next++
      await runDraw(drawFor(seed, index)).then(
        (status) => Object.assign(statuses, { [status]: (statuses[status] ?? 0) + 1 }),
        (error) => faults.push(`Draw ${index}: ${error.message}`),
      )
    }
  }
  await Promise.all(Array.from({ length: atOnce }, work))
  return { statuses, faults }
}
