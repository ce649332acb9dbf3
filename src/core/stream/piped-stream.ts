import { Stream } from 'node:stream'
import { ignore } from '../bytes.js'
import type { Feed } from './feed.js'
import { closedEarly } from './node-stream.js'
import { pieceEncoder } from './piece-encoder.js'

/**
 * A stream that only has `pipe`, which is all that `reply.send` needs. Minipass, JSONStream, form-data and ExcelJS are
 * such.
 */
export interface Pipeable {
  pipe(destination: never): unknown
}

interface Foreign {
  pipe(destination: Stream): unknown
  on?(event: string, listener: (error: unknown) => void): unknown
  destroy?(): unknown
  close?(done: () => void): unknown
  abort?(): unknown
  readonly destroyed?: boolean
}

/** Minipass emits no public event when it is destroyed without an error, so a waiting reader looks this often. */
const LOOK_EVERY = 100

export function isPipeable(source: object): source is Pipeable {
  return typeof (source as Partial<Pipeable>).pipe === 'function'
}

/**
 * Pipes a stream into a fake response right away, as some of these streams flow even when nobody listens. A real
 * Writable would drop its buffered pieces when the stream fails.
 */
export function pipedFeed(given: Pipeable): Feed {
  const source = given as Foreign
  const encode = pieceEncoder()
  let queue: unknown[] = []
  let taken = 0
  let pulled = 0
  let outcome: 'ended' | 'closed' | { error: unknown } | undefined
  let wake = ignore

  const settle = (how: typeof outcome): void => {
    outcome ??= how
    wake()
  }
  const sink = Object.assign(new Stream(), {
    writable: true,
    /** ExcelJS waits for the callback, and the others for `drain`. */
    write(piece: unknown, ...rest: unknown[]): boolean {
      if (outcome === undefined) queue.push(piece, ...rest.filter(isCallback))
      wake()
      return false
    },
    end(piece?: unknown): void {
      if (piece && !isCallback(piece)) sink.write(piece)
      settle('ended')
    },
    destroy: () => settle('closed'),
  })
  source.on?.('error', (error) => settle({ error }))
  source.pipe(sink.on('error', (error: unknown) => settle({ error })))
  // A stream may announce its end and its close in either order, within one turn.
  source.on?.('close', () => setImmediate(settle, 'closed'))

  const nextPiece = (): Buffer | undefined => {
    while (taken < queue.length) {
      const next = queue[taken++]
      if (!isCallback(next)) return encode(next)
      next()
    }
    queue = []
    taken = 0
    return undefined
  }
  const more = (): Promise<void> =>
    new Promise((resolve) => {
      const watch = setInterval(() => source.destroyed && settle('closed'), LOOK_EVERY).unref()
      wake = () => resolve(clearInterval(watch))
      sink.emit('drain')
    })

  return {
    origin: undefined,
    async pull(): Promise<Buffer | null> {
      for (; ; await more()) {
        const piece = nextPiece()
        pulled += piece?.length ?? 0
        if (piece !== undefined) return piece
        if (outcome === 'ended') return encode.rest()
        if (outcome !== undefined) throw outcome === 'closed' ? closedEarly(pulled) : outcome.error
      }
    },
    release(): void {
      const hasEnded = outcome === 'ended'
      settle('closed')
      if (!hasEnded) stop(source)
    },
  }
}

function isCallback(value: unknown): value is () => void {
  return typeof value === 'function'
}

/** Stops a stream by the first method that it has, in the order that Fastify's lib/reply.js tries them. */
function stop(source: Foreign): void {
  try {
    if (source.destroy) source.destroy()
    else if (source.close) source.close(ignore)
    else source.abort?.()
  } catch {
    // ExcelJS inherits Node's `destroy` without the state that it needs.
  }
}
