import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { hashAll, jsonOf, KB, MB, noise, signal } from '../../support/bytes.js'
import { CHUNKED, head, JSON_TYPE } from '../../support/clients.js'
import { CACHED, eventually, serve } from '../../support/serve.js'

/** A server whose uploads keep their room until `finish` resolves. */
async function holding(spool) {
  const finish = signal()
  let held = 0
  const setup = (app) =>
    app
      .post('/small', async ({ body }) => body)
      .post('/', CACHED, async ({ content }) => {
        await hashAll(content)
        held++
        await finish
        return 'kept'
      })
  const server = await serve(setup, { plugin: { spool } })
  return { ...server, finish, held: () => held }
}

describe.each([11, 25])('of %i uploads at once, of which ten fit,', (count) => {
  test.each([
    ['with a length', false, false],
    ['with none', true, false],
    ['compressed', false, true],
  ])('ten are served, %s', async (_name, isChunked, isZipped) => {
    const plain = noise(400 * KB)
    const body = isZipped ? gzipSync(plain) : plain
    const { connect, finish, held, send, idle } = await holding({
      threshold: 0,
      disk: 10 * (body.length + (isZipped ? plain.length : 0)),
    })
    const headers = {
      ...(isChunked ? CHUNKED : { 'content-length': body.length }),
      ...(isZipped && { 'content-encoding': 'gzip' }),
    }
    const wires = await Promise.all(Array.from({ length: count }, connect))
    for (const wire of wires) wire.write(head('POST /', headers) + (isChunked ? `${body.length.toString(16)}\r\n` : ''))
    for (let at = 0; at < body.length; at += 8 * KB)
      await Promise.all(wires.map((wire) => wire.write(body.subarray(at, at + 8 * KB))))
    if (isChunked) for (const wire of wires) wire.write('\r\n0\r\n\r\n')
    await eventually(() =>
      expect([held(), wires.flatMap(({ statuses }) => statuses)]).toEqual([10, Array(count - 10).fill(503)]),
    )
    finish.resolve()
    await Promise.all(wires.map((wire) => wire.until('\r\n\r\n')))
    for (const { socket } of wires) socket.destroy()
    await idle()
    expect((await send({ body: plain })).text).toBe('kept')
  })
})

test.each([{}, { threshold: 0 }])(
  'with both budgets full under %j, a body of up to 64 KiB is served',
  async (options) => {
    const { send, finish, held, app } = await holding({ memory: '200kb', disk: '300kb', ...options })
    const holders = [send({ body: noise(300 * KB) })]
    await eventually(() => expect(held()).toBe(1))
    if (options.threshold === undefined) holders.push(send({ body: noise(200 * KB) }))
    await eventually(() => expect(held()).toBe(holders.length))
    expect(app.bodyReader.stats().diskBytes).toBe(300 * KB)

    const statusOf = async (size, chunked) =>
      (await send({ path: '/small', headers: JSON_TYPE, body: jsonOf(size), chunked })).status
    expect([await statusOf(9), await statusOf(64 * KB), await statusOf(64 * KB, 999)]).toEqual([200, 200, 200])
    expect([await statusOf(64 * KB + 1), await statusOf(64 * KB + 1, 999)]).toEqual([503, 503])
    finish.resolve()
    await Promise.all(holders)
  },
)

test('each BODY_NO_SPACE has headers of its own', async () => {
  const [errors, finish] = [[], signal()]
  const handler = ({ content }) => content.bytes().then(() => finish)
  const { send, app } = await serve(
    (app) =>
      app.addHook('onError', async (_request, _reply, error) => void errors.push(error)).post('/', CACHED, handler),
    { plugin: { spool: { threshold: 0, disk: MB } } },
  )
  const holder = send({ body: noise(MB) })
  await eventually(() => expect(app.bodyReader.stats().diskBytes).toBe(MB))
  for (let round = 0; round < 2; round++) await send({ body: noise(100 * KB) })
  finish.resolve('done')
  await holder
  errors[0].headers['retry-after'] = '9'
  expect(errors[1].headers).toEqual({ 'retry-after': '5' })
})
