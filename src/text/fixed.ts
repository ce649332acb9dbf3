import { badValue, checkCount } from '../arguments.js'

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
