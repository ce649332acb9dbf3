import { badValue, checkCount } from '../arguments.js'
import { andThen, type Eventually } from '../bytes.js'
import type { ReaderState } from '../stream/reader-state.js'
import { readFull } from '../stream/scan.js'
import { decodeStrictly, UTF8 } from '../text/unicode.js'

/**
 * `text` as a field of exactly `length` bytes: UTF-8, padded with NUL.
 * Text that does not fit is cut after its last whole code point.
 * @example fixedBytes('logo', 8) // 'logo' and four NULs
 */
export function fixedBytes(text: string, length: number): Buffer {
  if (typeof text !== 'string') throw new TypeError(badValue('text', 'a string', typeof text))
  const field = Buffer.alloc(checkCount(length, 'length'))
  field.write(text)
  return field
}

/** Reads a field that `fixedBytes` has written: `count` bytes of UTF-8, up to the first NUL. */
export function readFixedString(state: ReaderState, count: number): Eventually<string | null> {
  const start = state.position
  return andThen(readFull(state, count), (field) => {
    if (field === null) return null
    const nul = field.indexOf(0)
    return decodeStrictly(UTF8, nul === -1 ? field : field.subarray(0, nul), { start })
  })
}
