// Slow clients, which run beside the soak's load. The server's `timeout` is 2 s, and its admission is 300 KB.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import http2 from 'node:http2'
import net from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { KB, sha256 } from '../support/bytes.js'
import { head } from '../support/clients.js'

const TEXT = { 'content-type': 'text/plain' }
const LARGE_SHARE = 'x'.repeat(200 * KB)

/** Takes most of the admission on each protocol, and reads nothing. The server must break both off by itself. */
export async function neverRead([http1Port, http2Port]: number[], brokenOff: () => Promise<unknown>) {
  const socket = net.connect(http1Port, '127.0.0.1').on('error', () => {})
  socket.write(head('POST /large', { ...TEXT, 'content-length': LARGE_SHARE.length }) + LARGE_SHARE)
  const session = http2.connect(`http://127.0.0.1:${http2Port}`, { settings: { initialWindowSize: 0 } })
  const stream = session.request({ ':method': 'POST', ':path': '/large', ...TEXT }).on('error', () => {})
  await Promise.all([once(socket, 'readable'), once(stream.end(LARGE_SHARE), 'response')])
  await brokenOff()
  socket.destroy()
  session.destroy()
}

/** Fifty uploads take turns on one HTTP/2 connection, for twice the timeout. None may get 408. */
export async function shareSlowLink(port: number) {
  const body = 'x'.repeat(4 * KB)
  const session = http2.connect(`http://127.0.0.1:${port}`)
  const streams = Array.from({ length: 50 }, () =>
    session.request({ ':method': 'POST', ':path': '/streamed', 'x-sha256': sha256(body) }).resume(),
  )
  const statuses = Promise.all(streams.map(async (stream) => (await once(stream, 'response'))[0][':status']))
  for (const stream of streams) await sleep(80, stream.end(body))
  assert.deepEqual([...new Set(await statuses)], [200], 'Uploads that shared a slow link were refused')
  session.destroy()
}
