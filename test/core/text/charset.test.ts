import { TextDecoder as StandardDecoder } from '@exodus/bytes/encoding.js'
import { expect, test } from 'vitest'
import { charsetFor } from '../../../src/core/text/charset.js'

const range = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index)

/** The sequences that are read otherwise than by an implementation of the WHATWG Encoding Standard. */
function differences(name, sequences) {
  const standard = new StandardDecoder(name)
  const charset = charsetFor(name, Buffer.alloc(0))
  return sequences.filter((sequence) => {
    const bytes = Buffer.from(sequence)
    const [ours, theirs] = [charset.decode(bytes), standard.decode(bytes)]
    return typeof ours === 'number' ? !theirs.includes('\ufffd') : ours !== theirs
  })
}

test.each([
  ...[2, 3, 4, 5, 6, 7, 8, 10, 13, 14, 15, 16].map((part) => `iso-8859-${part}`),
  ...[874, ...range(1250, 1258)].map((page) => `windows-${page}`),
  ...['ibm866', 'koi8-r', 'koi8-u', 'macintosh', 'x-mac-cyrillic'],
])('each byte of %s is read as the standard says', (name) => {
  expect(
    differences(
      name,
      range(0, 255).map((byte) => [byte]),
    ),
  ).toEqual([])
})

test.each(['gbk', 'gb18030', 'big5', 'euc-jp', 'euc-kr', 'shift_jis'])('so is each pair in %s', (name) => {
  const pairs = range(0x80, 0xff).flatMap((lead) => range(0x40, 0xff).map((trail) => [0x61, lead, trail, 0x62]))
  expect(differences(name, pairs)).toEqual([])
})

test.each(['gbk', 'gb18030'])('so are four-byte sequences in %s, in their ranges and beyond', (name) => {
  const tails = range(0x81, 0xfe).flatMap((third) => [0x30, 0x35, 0x36, 0x37, 0x39].map((fourth) => [third, fourth]))
  const heads = ['8130', '8431', '8432', '8f39', '9030', 'e332', 'e333', 'fe39'].map((hex) => [
    ...Buffer.from(hex, 'hex'),
  ])
  expect(
    differences(
      name,
      heads.flatMap((head) => tails.map((tail) => [...head, ...tail])),
    ),
  ).toEqual([])
})
