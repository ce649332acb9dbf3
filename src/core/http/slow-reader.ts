import type { Http2Stream } from 'node:http2'
import { toBuffer } from '../bytes.js'
import { isHttp2, type RawResponse } from './messages.js'

// Node reports a write only when all of it is done, which says nothing about a client that takes 20 MB slowly. So this
// file finds the progress within a write. Pinned by test/fastify/request/slow-peers.test.ts.

/** The most milliseconds between two looks at a response. */
const LONGEST_PERIOD = 1000
/** The default size of an HTTP/2 frame (RFC 9113, section 4.2). */
const FRAME = 16 * 1024

/** Gives the count of bytes that the client has taken, or `undefined` while the response has nothing to send. */
type Gauge = () => number | undefined

/** Calls `stalled` if a response has bytes to send, and its client takes none for `timeout` ms. Returns the timer. */
export function watchForSlowReader(res: RawResponse, timeout: number, stalled: () => void): NodeJS.Timeout {
  const taken = isHttp2(res) ? streamGauge(res.stream) : socketGauge(res)
  const period = Math.min(timeout / 4, LONGEST_PERIOD)
  let last: number | undefined
  let idle = 0
  return setInterval(() => {
    const now = taken()
    idle = now !== undefined && now === last ? idle + period : 0
    last = now
    if (idle >= timeout) stalled()
  }, period).unref()
}

/** Node's own socket timeout reads `writeQueueSize` in the same way (lib/net.js). A TLS handle wraps a TCP one. */
interface Handle {
  readonly bytesWritten: number
  readonly writeQueueSize: number
  readonly _parent?: Handle
}

function socketGauge(res: { socket: unknown }): Gauge {
  return () => {
    const outer = (res.socket as { _handle?: Handle | null } | null)?._handle
    const handle = outer?._parent ?? outer
    return handle?.writeQueueSize ? handle.bytesWritten - handle.writeQueueSize : undefined
  }
}

/** An HTTP/2 stream has no such count. So from now on its writes go to Node one frame at a time. */
function streamGauge(stream: Http2Stream): Gauge {
  const write = stream.write.bind(stream) as (bytes: Buffer, callback?: unknown) => boolean
  let written = 0
  const writeInFrames = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
    const bytes = toBuffer(chunk, 'chunk', rest.find((value) => typeof value === 'string') as BufferEncoding)
    written += bytes.length
    let at = 0
    for (; at + FRAME < bytes.length; at += FRAME) write(bytes.subarray(at, at + FRAME))
    return write(
      bytes.subarray(at),
      rest.find((value) => typeof value === 'function'),
    )
  }
  // With `_writev`, the Writable would join the frames into one write again.
  Object.assign(stream, { write: writeInFrames, _writev: null })
  return () => (stream.writableLength > 0 ? written - stream.writableLength : undefined)
}
