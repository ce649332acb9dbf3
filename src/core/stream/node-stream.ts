import type { Readable } from 'node:stream'
import { ignore } from '../bytes.js'
import { BodyError, truncated } from '../errors/errors.js'
import type { Feed } from './feed.js'
import { pieceEncoder } from './piece-encoder.js'

/**
 * Checks the methods, as streams of readable-stream and streamx do not extend Node's class. Minipass has the methods
 * but no `_readableState`, and is left out because it may stall under `read()`.
 */
export function isNodeStream(source: object): source is Readable {
  if (!Reflect.get(source, '_readableState')) return false
  return ['on', 'read', 'pipe', 'pause', 'destroy'].every((name) => typeof Reflect.get(source, name) === 'function')
}

/**
 * A feed over a Node stream. It pauses the stream at once, so no byte or error is missed before the first pull. It
 * calls `read()` itself, because a stream's async iterator drops the bytes that were buffered before an error.
 *
 * `size` raises the stream's high-water mark. A stream with an encoding, such as base64, gives the bytes that its
 * strings stand for, or with `asText` the strings themselves.
 */
export function nodeStreamFeed(stream: Readable, size?: number, asText = false): Feed {
  const encode = pieceEncoder()
  /**
   * Pieces that arrived because other code resumed the stream, as Node does with a child's stdout when the child exits.
   */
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
  // Paused twice: a `data` listener starts a Node stream that is not paused, and a streamx stream even if it is.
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
      // With a `readable` listener, `resume` starts no flow. An HTTP/2 request needs the call to restart its underlying
      // stream.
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
