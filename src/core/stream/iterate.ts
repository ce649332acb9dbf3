import { Readable, type Writable } from 'node:stream'
import { andThen, type Eventually, ignore } from '../bytes.js'
import { asError } from '../errors/errors.js'
import type { ReaderState } from './reader-state.js'

export const END: unique symbol = Symbol('end')

export type Step<T> = () => Eventually<T | typeof END>

/**
 * Repeats `step` as a loop over a reader. Written by hand because an async generator costs several promises
 * a value, cannot be left while it waits, and skips its `finally` if it is left before it starts.
 */
export function iterate<T>(state: ReaderState, step: Step<T>): AsyncIterableIterator<T> {
  const DONE = { done: true, value: undefined } as const
  let release: (() => void) | undefined
  let over = false

  const stop = (): void => {
    if (!over) release?.()
    over = true
  }
  const settle = (value: T | typeof END): Eventually<IteratorResult<T>> => {
    // With its keys in this order, the result has V8's own shape for iterator results, and `await` skips the lookup of
    // `then`.
    if (value !== END) return { value, done: false }
    stop()
    return andThen(state.finish(), () => DONE)
  }
  const fail = async (error: unknown): Promise<never> => {
    stop()
    await state.finish()
    // `run` maps errors too, but a source that is a function has no `mapError` until it has been opened.
    throw state.origin.mapError(error)
  }
  const advance = (): Eventually<IteratorResult<T>> => {
    if (over) return DONE
    try {
      const value = step()
      return value instanceof Promise ? value.then(settle, fail) : settle(value)
    } catch (error) {
      return fail(error)
    }
  }

  return {
    next(): Promise<IteratorResult<T>> {
      if (!over) release ??= state.hold()
      return state.run(advance)
    },
    async return(): Promise<IteratorResult<T>> {
      if (over) return DONE
      stop()
      await state.close()
      return DONE
    },
    [Symbol.asyncIterator](): AsyncIterableIterator<T> {
      return this
    },
  }
}

export function pieces(state: ReaderState): AsyncIterableIterator<Buffer> {
  const take = (filled: boolean): Buffer | typeof END => (filled ? state.consume(Infinity) : END)
  return iterate(state, () => andThen(state.fill(1), take))
}

/**
 * A Node stream over an iterator. Its error never goes uncaught: `failed` gets it, and whether the app listens for it.
 */
export function toStream(
  source: AsyncIterator<Buffer | string>,
  failed: (error: Error, hasErrorListener: boolean) => void,
  encoding?: 'utf8',
): Readable {
  const stream = new Readable({
    // A Readable drops what it has buffered when it fails, so this one reads nothing ahead.
    highWaterMark: 0,
    ...(encoding && { encoding }),
    read(): void {
      source.next().then(
        ({ done, value }) => this.push(done ? null : value),
        (error: unknown) => this.destroy(asError(error)),
      )
    },
    destroy(error: Error | null, callback: (error: Error | null) => void): void {
      Promise.resolve(source.return?.()).then(
        () => callback(error),
        (late) => callback(error ?? asError(late)),
      )
    },
  })
  return stream.on('error', (error) => failed(error, stream.listenerCount('error') > 1))
}

/** Waits for each write to be accepted, so that a late failure of the writable is never missed. */
export async function writeTo(state: ReaderState, writable: Writable): Promise<number> {
  let failure: Error | undefined
  let wake: (() => void) | undefined
  const stop = (error?: unknown): void => {
    failure ??= error instanceof Error ? error : new Error('The writable closed before everything was written to it.')
    wake?.()
    // Ends a read that is waiting on the source.
    state.close().catch(ignore)
  }
  writable.once('error', stop).once('close', stop)
  let count = 0
  try {
    for await (const piece of pieces(state)) {
      await new Promise<void>((resolve) => {
        wake = resolve
        writable.write(piece, (error) => (error ? stop(error) : resolve()))
      })
      if (failure !== undefined) throw failure
      count += piece.length
    }
    return count
  } catch (error) {
    throw failure ?? error
  } finally {
    writable.off('close', stop)
    // A failed write calls back first and emits its error later, which must still find a listener.
    if (failure === undefined) writable.off('error', stop)
  }
}
