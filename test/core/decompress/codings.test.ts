import zlib from 'node:zlib'
import fc from 'fast-check'
import { afterEach, describe, expect, test } from 'vitest'
import { cut, KB, MB, noise, outcome, sha256 } from '../../support/bytes.js'
import { cached, releaseContents } from '../../support/readers.js'

afterEach(releaseContents)

const PLAIN = Buffer.from(noise(100_000).toString('hex'))
const quickBrotli = (bytes) => zlib.brotliCompressSync(bytes, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 2 } })

const CODINGS = [
  ['gzip', zlib.gzipSync],
  ['X-Gzip', zlib.gzipSync],
  ['deflate', zlib.deflateSync],
  ['deflate', zlib.deflateRawSync],
  ['br', quickBrotli],
  ['gzip, BR', (bytes) => quickBrotli(zlib.gzipSync(bytes))],
  ...(zlib.zstdCompressSync ? [['zstd', zlib.zstdCompressSync]] : []),
]

describe.each(CODINGS)('%s', (encoding, encode) => {
  const encoded = encode(PLAIN)
  const read = (bytes, size = 5000) => outcome(cached(cut(bytes, size), { encoding }).bytes().then(sha256))

  test('is undone however it is cut, while raw stays as sent', async () => {
    expect([await read(encoded, 777), await read(encoded, MB)]).toEqual([sha256(PLAIN), sha256(PLAIN)])
    expect(await read(encode('tiny'), 1)).toBe(sha256('tiny'))
    expect(sha256(await cached(encoded, { encoding }).raw.bytes())).toBe(sha256(encoded))
  })

  test('fails when it is cut short, is something else, or has bytes after it', async () => {
    const bad = [
      encoded.subarray(0, -1),
      encoded.subarray(0, 999),
      Buffer.from('\xff\xff plain', 'latin1'),
      Buffer.concat([encoded, Buffer.from('more')]),
    ]
    for (const bytes of bad) expect(await read(bytes)).toBe('BODY_INVALID_ENCODING')
  })

  test('stops the moment that the limit is passed', async () => {
    const error = await cached(encode(Buffer.alloc(20 * MB)), { encoding, limit: MB })
      .bytes()
      .catch((thrown) => thrown)
    expect(error).toMatchObject({ code: 'BODY_TOO_LARGE', limit: MB })
    expect(error.received).toBeLessThan(1.25 * MB)
  })
})

test.each(CODINGS.filter(([name]) => name === 'gzip' || name === 'zstd'))(
  '%s may have several members',
  async (encoding, encode) => {
    expect(await cached([Buffer.concat([encode('ab'), encode('cd')])], { encoding }).text()).toBe('abcd')
  },
)

test.each(['compress', 'gzip, gzip, gzip', ...(zlib.zstdCompressSync ? [] : ['zstd'])])(
  '%s is refused with what is accepted',
  async (encoding) => {
    await expect(cached('x', { encoding }).text()).rejects.toMatchObject({
      code: 'BODY_UNSUPPORTED_ENCODING',
      statusCode: 415,
      headers: { 'accept-encoding': expect.stringContaining('gzip, deflate, br') },
    })
  },
)

describe.each(CODINGS)('%s of', (encoding, encode) => {
  test.each([0, 1, 64 * KB - 1, 64 * KB, 128 * KB, 192 * KB + 1, MB])('%i bytes is whole, or refused', async (size) => {
    for (const plain of [Buffer.alloc(size, 7), noise(size)]) {
      const read = (...parts) => outcome(cached(parts, { encoding }).bytes().then(sha256))
      const encoded = encode(plain)
      expect(await read(encoded)).toBe(sha256(plain))
      expect(await read(encoded, 'x')).toBe('BODY_INVALID_ENCODING')
      if (encoded.length > 1) expect(await read(encoded.subarray(0, -1))).toBe('BODY_INVALID_ENCODING')
    }
  })
})

describe.each(CODINGS.filter(([name]) => name === 'gzip' || name === 'zstd'))('%s', (encoding, encode) => {
  test('gives any members of any sizes, however they are cut', async () => {
    const sizes = fc.array(fc.constantFrom(0, 1, 300, 64 * KB, 128 * KB), { minLength: 1, maxLength: 6 })
    const property = fc.asyncProperty(sizes, fc.constantFrom(1, 7, 20, 5000), async (lengths, step) => {
      const members = lengths.map((length, index) => Buffer.alloc(length, index))
      const pieces = cut(Buffer.concat(members.map((member) => encode(member))), step)
      expect(sha256(await cached(pieces, { encoding }).bytes())).toBe(sha256(Buffer.concat(members)))
    })
    await fc.assert(property, { seed: 1, numRuns: 40 })
  })

  test('gives a flushed row before the next has come', async () => {
    const [compressor, flush] = encoding === 'zstd' ? [zlib.createZstdCompress(), 1] : [zlib.createGzip(), 2]
    const lines = cached(compressor, { encoding }).reader().lines()
    for (const row of ['one', 'two']) {
      compressor.write(`${row}\n`)
      compressor.flush(flush)
      expect((await lines.next()).value).toBe(row)
    }
    await lines.return()
  })

  test('takes 110,000 empty members, or names the limit', async () => {
    const body = zlib.gzipSync(Buffer.concat(Array(110_000).fill(encode(''))))
    const text = await cached(body, { encoding: `${encoding}, gzip` })
      .text()
      .catch(({ message }) => message)
    expect(text).toMatch(encoding === 'gzip' ? /^$/ : /limit of 10000 frames/)
  })
})

describe.runIf(zlib.zstdCompressSync)('a zstd frame', () => {
  /** One raw block, under a window of `2 ** power` bytes and `eighths` eighths of that. */
  const frame = (power, eighths = 0) => Buffer.of(0x28, 0xb5, 0x2f, 0xfd, 0, ((power - 10) << 3) | eighths, 9, 0, 0, 97)
  const read = (...parts) => cached(parts, { encoding: 'zstd' }).text()

  test('may have a window of 8 MiB and no more, wherever it stands', async () => {
    expect(await read(frame(23))).toBe('a')
    for (const large of [frame(23, 1), frame(27)]) await expect(read(frame(10), large)).rejects.toThrow('8 MiB')
  })

  test('may be skippable, and may have a checksum', async () => {
    const skippable = Buffer.of(0x5a, 0x2a, 0x4d, 0x18, 2, 0, 0, 0, 1, 2)
    const checked = zlib.zstdCompressSync('b', { params: { [zlib.constants.ZSTD_c_checksumFlag]: 1 } })
    expect(await read(Buffer.concat([skippable, frame(10), skippable, checked]))).toBe('ab')
    checked[checked.length - 1] ^= 1
    expect(await outcome(read(checked))).toBe('BODY_INVALID_ENCODING')
  })
})
