import type { Http2Stream } from 'node:http2'

// When a client resets a stream with NO_ERROR while a write is pending, Node neither finishes nor destroys it, and
// emits nothing. Whatever waits for its `close` would be held for ever. Pinned by test/http/http2.test.ts.

const PERIOD = 250

/** Each open stream, and whether it looked stuck at the last sweep. */
const watched = new Map<Http2Stream, boolean>()
let timer: NodeJS.Timeout | undefined

export function destroyIfStuck(stream: Http2Stream): void {
  if (watched.has(stream)) return
  watched.set(stream.on('close', forget), false)
  timer ??= setInterval(sweep, PERIOD).unref()
}

function forget(this: Http2Stream): void {
  watched.delete(this)
}

function sweep(): void {
  for (const [stream, lookedStuck] of watched) {
    if (!stream.closed || stream.writableFinished) continue
    if (lookedStuck) stream.destroy()
    else watched.set(stream, true)
  }
  if (watched.size > 0) return
  clearInterval(timer)
  timer = undefined
}
