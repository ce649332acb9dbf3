import type { Readable } from 'node:stream'
import { ignore } from '../bytes.js'
import { BodyError, truncated } from '../errors/errors.js'
import type { Feed } from './feed.js'
import { pieceEncoder } from './piece-encoder.js'

/**
 * By shape, as the streams of readable-stream and streamx are no instances of Node's class. Minipass has these methods
 * and no such state, and may stall when it is read by hand.
 */
export function isNodeStream(source: object): source is Readable {
  if (!Reflect.get(source, '_readableState')) return false
  return ['on', 'read', 'pipe', 'pause', 'destroy'].every((name) => typeof Reflect.get(source, name) === 'function')
}

/**
 * Holds a stream from the moment that it is given: no byte flows away, and an error waits for its turn.
 * It reads by hand because a stream's own iterator drops the bytes that were buffered before an error.
 * A `size` above the stream's high-water mark raises that mark. A stream with an encoding, such as base64, gives the
 * bytes that its strings stand for, or with `asText` those strings.
 */
export function nodeStreamFeed(stream: Readable, size?: number, asText = false): Feed {
  const encode = pieceEncoder()
  /** What somebody else has made flow, as Node does with the output of a child that exits. */
  const caught: unknown[] = []
  let isOwnRead = false
  let isListening = false
  // Before its version 4, readable-stream has no `readableEnded`.
  let ended = stream.readableEnded ?? Reflect.get(stream, '_readableState').endEmitted === true
  let closed = stream.destroyed
  let failure: { error: unknown } | undefined
  let pulled = 0
  let wake = ignore

  const notify = (): void => wake()
  const onData = (piece: unknown): void => {
    if (isOwnRead) return
    caught.push(piece)
    stream.pause()
    wake()
  }
  stream.on('error', (error: unknown) => {
    failure ??= { error }
    wake()
  })
  stream.on('end', () => {
    ended = true
    wake()
  })
  stream.on('close', () => {
    closed = true
    wake()
  })
  // A `data` listener starts a Node stream unless that is paused, and a streamx one even then.
  stream.pause()
  stream.on('data', onData)
  stream.pause()

  const nextPiece = (): unknown => {
    if (caught.length > 0) return caught.shift()
    isOwnRead = true
    try {
      return stream.read(stream.readableLength === 0 ? size : undefined)
    } finally {
      isOwnRead = false
    }
  }

  return {
    origin: undefined,
    async pull(): Promise<Buffer | null> {
      // With this listener nothing flows, but an HTTP/2 request needs the `resume` to restart the stream under it.
      if (!isListening) stream.on('readable', notify).resume()
      isListening = true
      for (;;) {
        const piece = nextPiece()
        if (piece !== null) {
          const encoding = typeof piece === 'string' && !asText && stream.readableEncoding
          const bytes = encoding ? Buffer.from(piece, encoding) : encode(piece)
          pulled += bytes.length
          return bytes
        }
        if (ended) return encode.rest()
        if (failure !== undefined) throw failure.error
        // streamx has no public field for an error that came before we listened.
        const earlier = stream.errored ?? Reflect.get(stream, '_readableState').error
        if (earlier && earlier.code !== 'STREAM_DESTROYED') throw earlier
        if (closed || stream.closed) throw isServerRequest(stream) ? truncated(pulled) : closedEarly(pulled)
        await new Promise<void>((resolve) => {
          wake = resolve
        })
      }
    },
    release(): void {
      stream.removeListener('data', onData)
      stream.removeListener('readable', notify)
      // Destroying a request would reset its connection and cost the response.
      if (!isServerRequest(stream) && !stream.destroyed) stream.destroy()
    },
  }
}

function isServerRequest(stream: Readable): boolean {
  return 'httpVersion' in stream && 'method' in stream && typeof stream.method === 'string'
}

/** The app's own stream is at fault here, so the status is 500. */
export function closedEarly(received: number): BodyError {
  const message = `A source stream closed after ${received} bytes, before its end. End it, or destroy it with an error.`
  return new BodyError('BODY_TRUNCATED', message, { received, statusCode: 500 })
}
