import zlib from 'node:zlib'
import { afterEach, describe, expect, test } from 'vitest'
import { cut, MB, noise, outcome, sha256 } from '../support/bytes.js'
import { cached, releaseContents } from '../support/readers.js'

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
