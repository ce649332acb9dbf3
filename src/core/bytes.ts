import { isUint8Array } from 'node:util/types'
import { badValue } from './arguments.js'

export const EMPTY: Buffer = Buffer.alloc(0)

/** A value or a promise of it. Code that has its bytes already can skip the promise, which is much faster. */
export type Eventually<T> = T | Promise<T>

export function andThen<T, U>(value: Eventually<T>, next: (value: T) => Eventually<U>): Eventually<U> {
  return value instanceof Promise ? value.then(next) : next(value)
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function'
}

export function isBytesOrText(value: unknown): value is string | Uint8Array {
  return typeof value === 'string' || isUint8Array(value)
}

/** A Buffer over the same memory as a Uint8Array, or the bytes of a string, which are UTF-8 by default. */
export function toBuffer(value: unknown, name: string, encoding?: BufferEncoding): Buffer {
  if (Buffer.isBuffer(value)) return value
  if (typeof value === 'string') return Buffer.from(value, encoding)
  if (isUint8Array(value)) return Buffer.from(value.buffer, value.byteOffset, value.byteLength)
  // The message names only the type, as the value may be a client's data.
  throw new TypeError(badValue(name, 'a string or a Uint8Array', typeof value))
}

export function ignore(): void {}

/**
 * Replaces a method on one object, such as a response. Always use this, or a `const`, rather than
 * `object.name = () => …` or a class field that is an arrow: V8 allocates such a function in the old heap, from where
 * it keeps its whole request alive through every young collection. Pinned by test/layout.test.ts.
 */
export function replaceMethod<Target, Name extends keyof Target>(
  target: Target,
  name: Name,
  method: Target[Name],
): void {
  target[name] = method
}
