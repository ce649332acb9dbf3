import { once } from 'node:events'
import { PassThrough } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { hashAll, MB, noise, signal } from '../../support/bytes.js'
import { CHUNKED, chunk, head } from '../../support/clients.js'
import { STREAMED, serve } from '../../support/serve.js'

describe('the credit', () => {
  beforeEach(() => void vi.useFakeTimers().resetModules())
  afterEach(() => void vi.useRealTimers())

  /** When a client times out that sends `bytes` each second for a minute, to the nearest second. */
  async function timeOut(pace, bytes) {
    const { Deadline } = await import('../../../src/core/limit/deadline.js')
    const start = performance.now()
    let after: number
    const deadline = new Deadline(pace, {
      timedOut() {
        after = Math.round((performance.now() - start) / 1000)
      },
    })
    deadline.start()
    for (let second = 0; second < 60; second++) {
      await vi.advanceTimersByTimeAsync(1000)
      if (bytes > 0) deadline.earn(bytes)
    }
    await vi.advanceTimersByTimeAsync(60_000)
    return after
  }

  test.each([
    ['runs out on a silent client', { timeout: 10_000, minRate: 100 }, 0, 10],
    ['runs out more slowly below the rate', { timeout: 10_200, minRate: 100 }, 50, 20],
    ['lasts at the rate', { timeout: 10_000, minRate: 100 }, 100, 70],
    ['never grows past the timeout', { timeout: 10_000, minRate: 100 }, 1e9, 70],
    ['is refilled by any byte with a rate of 0', { timeout: 10_000, minRate: 0 }, 1, 70],
    ['is not kept with a timeout of 0', { timeout: 0, minRate: 100 }, 0, undefined],
  ])('%s', async (_name, pace, bytes, expected) => {
    expect(await timeOut(pace, bytes)).toBe(expected)
  })
})

const plugin = { timeout: 150, limit: '8mb' }
const TEXT = { 'content-type': 'text/plain' }

test.each([
  ['stalls', () => {}],
  ['trickles', (wire) => wire.write('x')],
])('a body that %s gets 408, and its file goes', async (_name, tick) => {
  const { connect } = await serve((app) => app.post('/', async () => 'ok'), {
    plugin: { ...plugin, spool: { threshold: 0 } },
  })
  const wire = await connect()
  wire.write(`${head('POST /', { ...TEXT, 'content-length': MB })}x`)
  const timer = setInterval(tick, 20, wire)
  onTestFinished(() => clearInterval(timer))
  await wire.until('BODY_TIMEOUT')
  expect(wire.statuses).toEqual([408])
})

test('a stalled body gets 408 on HTTP/2 and under inject', async () => {
  const { session, app } = await serve((app) => app.post('/', STREAMED, (request) => hashAll(request.raw)), {
    protocol: 'http2',
    plugin,
  })
  const [headers] = await once(session.request({ ':method': 'POST' }), 'response')
  const injected = await app.inject({ method: 'POST', url: '/', payload: new PassThrough() })
  expect([headers[':status'], injected.statusCode]).toEqual([408, 408])
})

test.each([
  ['request.content', (request) => request.content],
  ['request.raw', (request) => request.raw],
])('time that the handler spends between reads of %s is not charged', async (_name, source) => {
  let ready = signal()
  const { connect } = await serve(
    (app) =>
      app.post('/', STREAMED, async (request) => {
        await sleep(700)
        ready.resolve()
        for await (const _piece of source(request)) {
          await sleep(700)
          ready.resolve()
        }
        return 'done'
      }),
    { plugin: { timeout: 500 } },
  )
  const wire = await connect()
  wire.write(head('POST /', CHUNKED))
  for (const piece of ['one', '']) {
    await ready
    ready = signal()
    wire.write(chunk(piece))
  }
  await wire.until('\r\n\r\n')
  expect(wire.statuses).toEqual([200])
})

test('time in which the server is blocked is not charged', async () => {
  const started = signal()
  const { connect } = await serve(
    (app) =>
      app.post('/', STREAMED, (request) => {
        started.resolve()
        return hashAll(request.content)
      }),
    { plugin },
  )
  const wire = await connect()
  wire.write(head('POST /', { 'content-length': 1000 }))
  await started
  wire.write(noise(1000))
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300)
  await wire.until('\r\n\r\n')
  expect(wire.statuses).toEqual([200])
})
