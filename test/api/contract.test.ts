import { Writable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { afterEach, describe, expect, test } from 'vitest'
import { collect, outcome } from '../support/bytes.js'
import { AWKWARD, IN_MEMORY, KINDS, releaseContents } from '../support/readers.js'

afterEach(releaseContents)

const BYTES = Buffer.from('abcdefghijklmnopqrstuvwxy')

const overSources = Object.entries(KINDS).flatMap(([kind, wrap]) =>
  Object.entries(AWKWARD).map(([way, source]) => [`${kind} over ${way}`, (bytes, fails) => wrap(source(bytes, fails))]),
)

describe.each([...overSources, ...Object.entries(IN_MEMORY)])('%s', (_name, open) => {
  test('read gives 1 to max bytes, and then null for good', async () => {
    const reader = open(BYTES)
    const pieces = []
    for (let piece = await reader.read(4); piece !== null; piece = await reader.read(4)) pieces.push(piece)
    expect(pieces.filter(({ length }) => length < 1 || length > 4)).toEqual([])
    expect(Buffer.concat(pieces)).toEqual(BYTES)
    expect([await reader.read(), reader.position, reader.remaining]).toEqual([null, 25, 0])
  })

  test('readFull tells a clean end from an early one', async () => {
    const reader = open(BYTES)
    expect(await reader.readFull(20)).toEqual(BYTES.subarray(0, 20))
    await expect(reader.readFull(6)).rejects.toMatchObject({ code: 'BODY_TRUNCATED', received: 5, expected: 6 })
    expect(await reader.readFull(5)).toEqual(BYTES.subarray(20))
    expect(await reader.readFull(1)).toBeNull()
  })

  test('overlapping calls are served in order', async () => {
    const reader = open(BYTES)
    const calls = [reader.peek(7), reader.readFull(3), reader.skip(2), reader.readUntil('k'), reader.readAll()]
    expect((await Promise.all(calls)).map(String)).toEqual(['abcdefg', 'abc', '2', 'fghij', 'lmnopqrstuvwxy'])
  })

  test.each([
    [25, [10, 10, 5]],
    [20, [10, 10]],
    [0, [0]],
  ])('%i bytes give chunks of %j, and only the final one is last', async (length, sizes) => {
    const chunks = await collect(open(BYTES.subarray(0, length)).chunks(10))
    const last = (index) => index === sizes.length - 1
    expect(chunks).toEqual(
      sizes.map((size, index) => ({
        data: BYTES.subarray(index * 10, index * 10 + size),
        offset: index * 10,
        last: last(index),
      })),
    )
  })

  test('stream and writeTo give the rest', async () => {
    const [streamed, written] = [open(BYTES), open(BYTES)]
    await Promise.all([streamed.skip(5), written.skip(5)])
    const pieces = []
    const sink = new Writable({ write: (piece, _encoding, done) => setImmediate(done, void pieces.push(piece)) })
    expect(await written.writeTo(sink)).toBe(20)
    expect([await buffer(streamed.stream()), Buffer.concat(pieces)]).toEqual([BYTES.subarray(5), BYTES.subarray(5)])
    expect(sink.writableEnded).toBe(false)
  })

  test('closing twice is harmless, and a closed reader never looks ended', async () => {
    const reader = open(BYTES)
    await reader.read(1)
    await reader.close()
    await reader.close()
    expect(await outcome(reader.read())).toBe('BODY_RELEASED')
  })
})

describe.each(overSources)('%s that fails', (_name, open) => {
  test('gives its bytes first, and then stays failed', async () => {
    const reader = open(BYTES, true)
    expect(await reader.readFull(25)).toEqual(BYTES)
    for (const call of ['read', 'readAll', 'readByte']) expect(await outcome(reader[call]())).toBe('BROKEN')
  })

  test('gives no chunk that is marked last', async () => {
    const flags = []
    const loop = async () => {
      for await (const { last } of open(BYTES.subarray(0, 20), true).chunks(10)) flags.push(last)
    }
    expect([await outcome(loop()), flags]).toEqual(['BROKEN', [false, false]])
  })
})
