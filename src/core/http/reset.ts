import type { Http2Session, Http2Stream } from 'node:http2'

// curl 7.88 drops a complete response if it finds the stream's reset in the same read. A client that has answered a
// PING has read all that came before it. Pinned by test/core/http/reset.test.ts.

/**
 * For each session with a PING under way, the streams to reset. We send one PING at a time, as Node allows only ten.
 */
const waiting = new WeakMap<Http2Session, Set<Http2Stream>>()

/** Resets with NO_ERROR a stream whose whole response has been sent, once the client has read that. */
export function resetOnceRead(stream: Http2Stream): void {
  const session = stream.session as Http2Session
  const streams = waiting.get(session) ?? new Set()
  streams.add(stream.once('close', () => streams.delete(stream)))
  if (!waiting.has(session)) ping(session, streams)
}

function ping(session: Http2Session, streams: Set<Http2Stream>): void {
  waiting.delete(session)
  if (streams.size === 0 || session.destroyed) return
  waiting.set(session, streams)
  const ahead = [...streams]
  const reset = (): void => {
    for (const stream of ahead) {
      streams.delete(stream)
      stream.close()
    }
    ping(session, streams)
  }
  // Node calls back from inside nghttp2's read, where it is not safe to write a reset.
  session.ping(() => setImmediate(reset))
}
