import { createCipheriv, createHash } from 'node:crypto'

export const KB = 1024
export const MB = 1024 * KB

/** Bytes with no pattern, the same on every run. */
export function noise(length: number, seed = 0) {
  return createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(length))
}

export function sha256(bytes: Buffer | string) {
  return createHash('sha256').update(bytes).digest('hex')
}

export async function hashAll(pieces: AsyncIterable<Buffer>) {
  const hash = createHash('sha256')
  for await (const piece of pieces) hash.update(piece)
  return hash.digest('hex')
}

export async function collect<T>(values: AsyncIterable<T>) {
  const all: T[] = []
  for await (const value of values) all.push(value)
  return all
}

/** `bytes` in pieces of the given sizes, which are used in turn. */
export function cut(bytes: Buffer, ...sizes: number[]) {
  const pieces: Buffer[] = []
  for (let at = 0; at < bytes.length; ) {
    const size = sizes[pieces.length % sizes.length]
    pieces.push(bytes.subarray(at, at + size))
    at += size
  }
  return pieces
}

export function utf32(text: string, order: 'LE' | 'BE') {
  const points = [...text].map((character) => character.codePointAt(0) as number)
  const bytes = Buffer.alloc(points.length * 4)
  for (const [index, point] of points.entries()) bytes[`writeUInt32${order}`](point, index * 4)
  return bytes
}

/** JSON of exactly `length` bytes. */
export function jsonOf(length: number) {
  return Buffer.from(`{"a":"${'x'.repeat(length - 8)}"}`)
}

export const MULTIPART = { 'content-type': 'multipart/form-data; boundary=edge' }

/** A multipart body with one file. */
export function multipartOf(file: Buffer) {
  const head = '--edge\r\nContent-Disposition: form-data; name="file"; filename="a.bin"\r\n\r\n'
  return Buffer.concat([Buffer.from(head), file, Buffer.from('\r\n--edge--\r\n')])
}

/** A promise with its `resolve` on it. */
export function signal<T = void>() {
  let resolve!: (value: T) => void
  const promise = new Promise<T>((settle) => {
    resolve = settle
  })
  return Object.assign(promise, { resolve })
}

/** What a promise gives: its value, or the code of its error. */
export function outcome(promise: Promise<unknown>) {
  return promise.catch((error) => error.code ?? error.message)
}
