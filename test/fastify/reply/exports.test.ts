import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { MB, sha256, signal } from '../../support/bytes.js'
import { head } from '../../support/clients.js'
import { eventually, serve } from '../../support/serve.js'

function* plain(count, progress) {
  try {
    for (; progress.rows < count; progress.rows++) yield `{"id":${progress.rows}}\n`
  } finally {
    progress.isOver = true
  }
}

async function* awaited(count, progress) {
  yield* plain(count, progress)
}

const exporting = (source) => serve((app) => app.get('/', (_request, reply) => reply.sendParts('[', source(), ']')))

describe.each([plain, awaited])('rows from a generator (%#)', (rows) => {
  test('go out whole, in few writes', async () => {
    const { send, connect } = await exporting(() => rows(50_000, { rows: 0 }))
    expect(sha256((await send({ method: 'GET' })).body)).toBe(sha256(`[${[...plain(50_000, { rows: 0 })].join('')}]`))
    const wire = await connect()
    wire.write(head('GET /'))
    await wire.until('\r\n0\r\n\r\n')
    expect(wire.text.split('\r\n').length).toBeLessThan(5000)
  })

  test('leave the event loop free, wait for a slow client, and end when it leaves', async () => {
    const progress = { rows: 0, isOver: false }
    const wire = await (await exporting(() => rows(Infinity, progress))).connect()
    wire.socket.pause()
    wire.write(head('GET /'))
    await eventually(async () => {
      const before = progress.rows
      await sleep(200)
      expect([progress.rows, before > 0]).toEqual([before, true])
    })
    expect(progress.rows).toBeLessThan(2 * MB)
    wire.socket.destroy()
    await eventually(() => expect(progress.isOver).toBe(true))
  })
})

test('a row that is alone goes out without waiting for the next', async () => {
  const gates = [signal(), signal(), signal()]
  async function* events() {
    for (const [index, gate] of gates.entries()) {
      yield `data: ${index}\n\n`
      await gate
    }
  }
  const wire = await (await exporting(events)).connect()
  wire.write(head('GET /'))
  for (const [index, gate] of gates.entries()) gate.resolve(await wire.until(`data: ${index}`))
  await wire.until(']')
  expect(wire.statuses).toEqual([200])
})
