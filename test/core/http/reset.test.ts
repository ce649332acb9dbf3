import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { KB, noise } from '../../support/bytes.js'
import { eventually, STREAMED, serve } from '../../support/serve.js'

const [DATA, HEADERS, RST_STREAM, SETTINGS, PING] = [0, 1, 3, 4, 6]
const [ACK, END_STREAM, END_HEADERS] = [1, 1, 4]

const refuse = (plugin = {}) =>
  serve((app) => app.post('/', STREAMED, (_request, reply) => reply.code(401).send('no')), {
    protocol: 'http2',
    plugin,
  })

/** Speaks frames, as a real client would answer each PING before the test could look. */
async function speakFrames(server) {
  const { socket } = await server.connect()
  const frames = []
  let rest = Buffer.alloc(0)
  socket.on('data', (piece) => {
    rest = Buffer.concat([rest, piece])
    while (rest.length >= 9 && rest.length >= 9 + rest.readUIntBE(0, 3)) {
      const end = 9 + rest.readUIntBE(0, 3)
      frames.push({ type: rest[3], flags: rest[4], id: rest.readUInt32BE(5), payload: rest.subarray(9, end) })
      rest = rest.subarray(end)
    }
  })
  const send = (type, flags, id, ...payload) =>
    socket.write(Buffer.of(0, 0, payload.length, type, flags, 0, 0, 0, id, ...payload))
  const all = (type) => frames.filter((frame) => frame.type === type)
  socket.write('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n')
  send(SETTINGS, 0, 0)
  return {
    socket,
    pings: () => all(PING).length,
    resets: () => all(RST_STREAM).map(({ id, payload }) => [id, payload.readUInt32BE()]),
    answerPing: () => send(PING, ACK, 0, ...all(PING).at(-1).payload),
    /** Starts an upload, and waits for the whole response and for anything that follows it unasked. */
    async post(id) {
      send(HEADERS, END_HEADERS, id, 0x83, 0x86, 0x84, 1, 1, 0x61)
      await eventually(() => expect(all(DATA)).toContainEqual(expect.objectContaining({ id, flags: END_STREAM })))
      await sleep(100)
    },
  }
}

test('a stream is reset only once its client has answered a PING that followed its response', async () => {
  const client = await speakFrames(await refuse())
  await client.post(1)
  expect(client.resets()).toEqual([])
  await eventually(() => expect(client.pings()).toBe(1))
  await client.post(3)
  expect([client.pings(), client.resets()]).toEqual([1, []])

  client.answerPing()
  await eventually(() => expect([client.pings(), client.resets()]).toEqual([2, [[1, 0]]]))
  client.answerPing()
  await eventually(() => expect(client.resets().at(-1)).toEqual([3, 0]))
})

test('a client that answers no PING is reset when its time to linger is over', async () => {
  const server = await refuse({ linger: { idle: 300 } })
  const client = await speakFrames(server)
  await Promise.all([client.post(1), client.post(3)])
  await eventually(() => expect(client.resets().map(([, code]) => code)).toEqual([0, 0]))
  await server.idle()
})

test('a client may leave with a PING unanswered and more streams waiting', async () => {
  const server = await refuse()
  const client = await speakFrames(server)
  await client.post(1)
  await client.post(3)
  client.socket.destroy()
  await server.idle()
  expect((await server.send({ body: 'next' })).status).toBe(401)
})

test('more refusals at once than Node allows PINGs are all reset, long before their time to linger is over', async () => {
  const { session } = await refuse({ linger: { time: 600_000, idle: 600_000 } })
  const upload = async () => {
    const stream = session.request({ ':method': 'POST' }).resume()
    stream.write(noise(KB))
    const [[response]] = await Promise.all([once(stream, 'response'), once(stream, 'close')])
    return [response[':status'], stream.rstCode]
  }
  expect(await Promise.all(Array.from({ length: 50 }, upload))).toEqual(Array(50).fill([401, 0]))
})
