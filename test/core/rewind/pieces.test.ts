import { expect, test } from 'vitest'
import { Pieces } from '../../../src/core/rewind/pieces.js'
import { noise } from '../../support/bytes.js'

test('a million one-byte chunks are held in a few Buffers, and in little more memory than their bytes', () => {
  const bytes = noise(1_000_000)
  const pieces = new Pieces()
  pieces.add(Buffer.alloc(1, bytes[0]))
  for (let at = 1; at < bytes.length; at++) pieces.add(bytes.subarray(at, at + 1))

  const backing = new Set(pieces.list.map(({ buffer }) => buffer))
  expect(pieces.list.length).toBeLessThan(50)
  expect([...backing].reduce((sum, { byteLength }) => sum + byteLength, 0)).toBeLessThan(1_100_000)
  expect(Buffer.concat(pieces.list).equals(bytes)).toBe(true)
})
