import type { Http2Stream } from 'node:http2'
import { Ticker } from '../ticker.js'

// When a client resets a stream with NO_ERROR while a write is pending, Node neither finishes nor destroys it, and
// emits nothing. Whatever waits for its `close` would be held for ever. Pinned by test/core/http/http2.test.ts.

const PERIOD = 250

/**
 * What `stream.state.state` is once nghttp2 has dropped a stream: idle, or closed. After the app's own `close()`,
 * `stream.closed` is true as well, but nghttp2 keeps the stream until the client has read all that was written.
 */
const DROPPED = [1, 7]

/** Each open stream, and whether it looked stuck at the last sweep. */
const watchedStreams = new Map<Http2Stream, boolean>()
const ticker = new Ticker(PERIOD, sweep)

export function destroyIfStuck(stream: Http2Stream): void {
  if (watchedStreams.has(stream)) return
  watchedStreams.set(stream.on('close', forget), false)
  ticker.start()
}

function forget(this: Http2Stream): void {
  watchedStreams.delete(this)
}

/**
 * A stream that was closed with an error code is not sending: that drops its pending writes, even on a dead session.
 */
function isStillSending(stream: Http2Stream): boolean {
  return stream.rstCode === 0 && !DROPPED.includes(stream.state.state ?? 1)
}

function sweep(): boolean {
  for (const [stream, lookedStuck] of watchedStreams) {
    if (!stream.closed || stream.writableFinished || isStillSending(stream)) continue
    if (lookedStuck) stream.destroy()
    else watchedStreams.set(stream, true)
  }
  return watchedStreams.size > 0
}
