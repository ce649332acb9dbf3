import { isUtf8 } from 'node:buffer'
import fc from 'fast-check'
import { BytesReader, fixedBytes, MultiReader, Reader } from 'fastify-body-reader/io'
import { afterEach, expect, test } from 'vitest'
import { collect, cut, noise, outcome } from '../support/bytes.js'
import { draws } from '../support/draws.js'
import { cached, generate, KINDS, releaseContents } from '../support/readers.js'

afterEach(releaseContents)

const SEEDED = { seed: 20_261_221, numRuns: draws(300) }

const fragment = fc.oneof(
  fc.constantFrom('\n', '\r\n', '\r', 'ab', 'a', '\0', 'é', '€', '😀').map((text) => Buffer.from(text)),
  fc.uint8Array({ maxLength: 3 }).map((bytes) => Buffer.from(bytes)),
)
const anyBytes = fc.array(fragment, { maxLength: 40, size: 'max' }).map((fragments) => Buffer.concat(fragments))
const anyCutting = fc.array(fc.nat(9), { maxLength: 5 }).map((sizes) => [...sizes, 1 + (sizes[0] ?? 99)])

/** What each call must give, from a plain Buffer and a position. */
class Model {
  at = 0
  constructor(readonly bytes: Buffer) {}

  peek = (count) => this.bytes.subarray(this.at, this.at + count)
  skip = (count) => this.advance(count).length
  readAll = () => this.advance(Infinity)
  readByte = () => this.advance(1)[0] ?? null
  readAt = (offset, length) => this.bytes.subarray(offset, offset + length)
  advance(count) {
    const bytes = this.peek(count)
    this.at += bytes.length
    return bytes
  }
  readFull(count) {
    if (this.peek(count).length === count) return this.advance(count)
    return this.peek(1).length === 0 ? null : 'BODY_TRUNCATED'
  }
  readRune() {
    if (this.peek(1).length === 0) return null
    const length = [1, 2, 3, 4].find((count) => isUtf8(this.peek(count)))
    return length === undefined ? 'BODY_INVALID_TEXT' : this.advance(length).toString()
  }
  readUntil(delimiter, { limit }) {
    const rest = this.peek(Infinity)
    const index = rest.indexOf(delimiter)
    if (rest.length === 0) return null
    if ((index === -1 ? rest.length : index) > limit) return 'BODY_TOO_LARGE'
    return index === -1 ? this.readAll() : this.advance(index + delimiter.length).subarray(0, index)
  }
  seek(offset) {
    this.at = offset
    return offset
  }
}

const call = (name, ...parameters) => fc.tuple(fc.constant(name), ...parameters)
const CALLS = [
  call('peek', fc.nat(12)),
  call('skip', fc.nat(6)),
  call('readFull', fc.nat(8)),
  call('readByte'),
  call('readRune'),
  call('readUntil', fc.constantFrom('\n', 'ab', '\r\n', 'aab'), fc.record({ limit: fc.nat(30) })),
  call('read', fc.integer({ min: 1, max: 8 })),
  call('take', fc.nat(12), fc.nat(12), fc.boolean()),
  call('unread'),
]
const SEEKING = [call('seek', fc.nat(90)), call('readAt', fc.nat(90), fc.nat(20))]

async function agree(reader, model: Model, calls) {
  for (const [name, ...parameters] of [...calls, ['readAll']]) {
    if (name === 'read') {
      const piece = await reader.read(...parameters)
      expect(piece).toEqual(model.peek(1).length === 0 ? null : model.advance(piece.length))
    } else if (name === 'take') {
      const [count, used, closes] = parameters
      const taker = reader.take(count)
      expect(await taker.peek(count + 1)).toEqual(model.peek(count))
      expect(await taker.skip(used)).toBe(model.skip(Math.min(count, used)))
      if (closes) await taker.close()
    } else if (name === 'unread') {
      if ((await reader.readByte()) !== null) await reader.unread()
    } else {
      expect(await outcome(reader[name](...parameters)), name).toEqual(model[name](...parameters))
    }
    expect(reader.position, name).toBe(model.at)
    expect([undefined, model.peek(Infinity).length], name).toContain(reader.remaining)
  }
}

const READERS = {
  ...Object.fromEntries(Object.entries(KINDS).map(([name, wrap]) => [name, (pieces) => wrap(generate(pieces))])),
  'a list': (pieces) => Reader.from(pieces),
  'MultiReader of many parts': (pieces) => new MultiReader(...pieces),
  BytesReader: (pieces) => new BytesReader(Buffer.concat(pieces)),
}

test.each(Object.entries(READERS))('%s agrees with a Buffer for any bytes, cutting and calls', async (name, open) => {
  const calls = fc.array(fc.oneof(...CALLS, ...(/Content|Bytes/.test(name) ? SEEKING : [])), {
    maxLength: 25,
    size: 'max',
  })
  const property = fc.asyncProperty(anyBytes, anyCutting, calls, async (bytes, sizes, sequence) => {
    const reader = open(cut(bytes, ...sizes))
    await agree(reader, new Model(bytes), sequence)
    await reader.close()
    await releaseContents()
  })
  await fc.assert(property, { ...SEEDED, numRuns: draws(150) })
})

test('a reader agrees with a Buffer across large pieces, which it joins only in part', async () => {
  const bytes = noise(30_000)
  const sizes = fc.array(fc.integer({ min: 1, max: 4000 }), { minLength: 1 })
  const large = [
    call('peek', fc.nat(3000)),
    call('readFull', fc.nat(3000)),
    call('take', fc.nat(900), fc.nat(900), fc.boolean()),
  ]
  const calls = fc.array(fc.oneof(...CALLS, ...large), { maxLength: 40, size: 'max' })
  const property = fc.asyncProperty(sizes, calls, (cutting, sequence) =>
    agree(Reader.from(cut(bytes, ...cutting)), new Model(bytes), sequence),
  )
  await fc.assert(property, { ...SEEDED, numRuns: draws(40) })
})

const anyText = fc
  .array(fc.oneof(fc.constantFrom('\n', '\r\n', '\r', '\u0a0a', '\u0d00'), fc.string({ unit: 'binary', maxLength: 4 })))
  .map((parts) => parts.join(''))

test.each(['utf8', 'utf16le'])('lines in %s agree with a split of the whole text', async (encoding) => {
  const property = fc.asyncProperty(anyText, anyCutting, async (text, sizes) => {
    const expected = text.split(text.includes('\n') ? /\r?\n/ : '\r')
    if (expected.at(-1) === '') expected.pop()
    const pieces = cut(Buffer.from(`\ufeff${text}`, encoding), ...sizes)
    expect(await collect(Reader.from(pieces).lines())).toEqual(expected)
  })
  await fc.assert(property, SEEDED)
})

test('a line fails exactly when it is over its limit', async () => {
  const property = fc.asyncProperty(anyText, anyCutting, fc.nat(12), async (text, sizes, limit) => {
    const isLong = (line) => Buffer.byteLength(line) > limit
    const byLf = `x${text}`.split(/\r?\n/)
    const tooLong = (byLf.length > 1 && !isLong(byLf[0]) ? byLf : `x${text}`.split(/\r\n|\r|\n/)).findIndex(isLong)
    const lines = collect(Reader.from(cut(Buffer.from(`x${text}`), ...sizes)).lines({ limit }))
    expect(
      await lines.then(
        () => 0,
        (error) => error.line,
      ),
    ).toBe(tooLong + 1)
  })
  await fc.assert(property, SEEDED)
})

test('text is accepted exactly when it is UTF-8, and a fault is placed at its first bad byte', async () => {
  const property = fc.asyncProperty(anyBytes, async (tail) => {
    const bytes = Buffer.concat([Buffer.from('x'), tail])
    let good = bytes.length
    while (!isUtf8(bytes.subarray(0, good))) good--
    const result = await cached(bytes)
      .text()
      .catch((error) => error.offset)
    expect(result).toBe(good === bytes.length ? bytes.toString() : good)
  })
  await fc.assert(property, SEEDED)
})

test('strings may be cut inside a surrogate pair', async () => {
  const property = fc.asyncProperty(fc.string({ unit: 'binary' }), async (text) => {
    expect(await Reader.from(generate(text.split(''))).readAll()).toEqual(Buffer.from(text))
  })
  await fc.assert(property, SEEDED)
})

test('a fixed field holds the longest run of whole characters that fits', async () => {
  const text = fc.string({ unit: 'binary' }).filter((value) => !value.includes('\0'))
  const property = fc.asyncProperty(text, fc.nat(20), async (value, length) => {
    const points = [...value]
    while (Buffer.byteLength(points.join('')) > length) points.pop()
    expect(await new BytesReader(fixedBytes(value, length)).readFixedString(length)).toBe(points.join(''))
  })
  await fc.assert(property, SEEDED)
})
