import fc from 'fast-check'
import { expect, test } from 'vitest'
import { decodeShortUtf8, SHORT_UTF8 } from '../../src/text/short-utf8.js'
import { UTF8 } from '../../src/text/unicode.js'

test('every code point decodes to itself', () => {
  for (let first = 0; first <= 0x10ffff; first += 0x800) {
    if (first === 0xd800) continue
    const text = String.fromCodePoint(...Array.from({ length: 0x800 }, (_, index) => first + index))
    expect(decodeShortUtf8(Buffer.from(text))).toBe(text)
  }
})

test('any mix of widths decodes to itself, whatever the call before it left behind', () => {
  const unit = fc.oneof(fc.string(), fc.string({ unit: 'binary', maxLength: 1 }), fc.constantFrom('\0', 'é', '青'))
  fc.assert(
    fc.property(fc.string({ unit }), (text) => {
      decodeShortUtf8(Buffer.alloc(1000, 'x'))
      expect(decodeShortUtf8(Buffer.from(text))).toBe(text)
    }),
    { seed: 1, numRuns: 1000 },
  )
})

test.each(['é', '青', '🙂'])('%s is kept at either end of a text that is near the longest', (letter) => {
  for (let length = SHORT_UTF8 - 4; length <= SHORT_UTF8 + 4; length++) {
    const filler = 'x'.repeat(length - Buffer.byteLength(letter))
    for (const text of [letter + filler, filler + letter]) expect(UTF8.decode(Buffer.from(text))).toBe(text)
  }
})
