import { createReadStream } from 'node:fs'
import { open, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { PassThrough, Readable, Writable } from 'node:stream'
import { BytesReader, LimitReader, MultiReader, Reader } from 'fastify-body-reader/io'
import { describe, expect, test, vi } from 'vitest'
import { noise, outcome } from '../../support/bytes.js'
import { temporaryDirectory } from '../../support/process.js'
import { BROKEN, cached, generate } from '../../support/readers.js'

const BYTES = noise(150_000)

async function fileOf(bytes) {
  const path = join(await temporaryDirectory(), 'file')
  await writeFile(path, bytes)
  return path
}

test.each([
  ['a Uint8Array', true, () => new Uint8Array([0, ...BYTES]).subarray(1)],
  ['a Blob', true, () => new Blob([BYTES])],
  ['a FileHandle', true, async () => open(await fileOf(BYTES))],
  ['a file stream', true, async () => createReadStream(await fileOf(BYTES))],
  ['part of a file stream', true, async () => createReadStream(await fileOf(noise(150_009)), { end: 149_999 })],
  ['a list', true, () => [BYTES.subarray(0, 9), BYTES.subarray(9)]],
  ['a Content', true, () => cached(BYTES)],
  ['a Reader', true, () => new BytesReader(BYTES)],
  ['a Node stream', false, () => new PassThrough().end(BYTES)],
  ['a Node stream with an encoding', false, () => new PassThrough().setEncoding('hex').end(BYTES)],
  ['a web stream', false, () => new Blob([BYTES]).stream()],
  ['a sync iterable', false, () => new Set([BYTES]).values()],
  ['a function', false, () => () => BYTES],
])('%s is a source, of known size: %s', async (_name, isSized, make) => {
  const reader = Reader.from(await make())
  expect(reader.remaining).toBe(isSized ? BYTES.length : undefined)
  expect((await reader.readAll()).equals(BYTES)).toBe(true)
})

test('a generator may use one buffer for every piece', async () => {
  function* refill(buffer = Buffer.alloc(5000)) {
    for (const byte of [1, 2]) yield buffer.fill(byte)
  }
  const bytes = await Reader.from(refill()).readAll()
  expect([bytes[0], bytes[5000]]).toEqual([1, 2])
})

test('a stream that is destroyed early is truncated, not ended', async () => {
  const stream = new PassThrough()
  const reading = Reader.from(stream).readAll()
  stream.destroy()
  expect(await outcome(reading)).toBe('BODY_TRUNCATED')
})

describe('a source is released', () => {
  test.each([
    ['close', (reader) => reader.close()],
    ['the end', (reader) => reader.readAll()],
    ['a loop that is left', (reader) => reader.chunks(1).return()],
    ['a destroyed stream', (reader) => new Promise((resolve) => reader.stream().destroy().on('close', resolve))],
    [
      'a writable that fails',
      (reader) => outcome(reader.writeTo(new Writable({ write: (_, __, done) => done(BROKEN) }))),
    ],
  ])('by %s', async (_way, leave) => {
    const file = await open(await fileOf(BYTES))
    const stream = Readable.from([BYTES])
    await leave(new MultiReader(file, new LimitReader(stream, '1mb')))
    await vi.waitFor(() => expect([file.fd, stream.destroyed]).toEqual([-1, true]))
  })

  test('while a read waits on it', async () => {
    const cancel = vi.fn()
    const reader = Reader.from(new ReadableStream({ cancel }))
    const reading = outcome(reader.read())
    await reader.close()
    expect([await reading, cancel.mock.calls.length]).toEqual(['BODY_RELEASED', 1])
  })
})

describe('LimitReader', () => {
  test.each([9, 10])('passes %i bytes under a limit of 10', async (length) => {
    expect(await new LimitReader(generate(['x'.repeat(length)]), 10).readAll()).toHaveLength(length)
  })

  test.each([[['x'.repeat(11)]], [['x'.repeat(10), 'x']]])('gives the limit and then fails, for %j', async (pieces) => {
    const reader = new LimitReader(generate(pieces), 10)
    expect(await reader.readFull(10)).toHaveLength(10)
    await expect(reader.read()).rejects.toMatchObject({
      code: 'BODY_TOO_LARGE',
      statusCode: 400,
      limit: 10,
      received: 11,
    })
  })
})

describe('MultiReader', () => {
  test('knows what remains only when every part does', async () => {
    const reader = new MultiReader('ab', generate(['c']), 'de')
    expect([new MultiReader('ab', Buffer.of(1)).remaining, reader.remaining]).toEqual([3, undefined])
    await reader.readFull(4)
    expect(reader.remaining).toBe(1)
  })

  test('calls a function only when its turn comes', async () => {
    const [second, third] = [vi.fn(() => 'b'), vi.fn(() => 'c')]
    const reader = new MultiReader('a', second, third)
    await reader.read()
    expect(second).not.toHaveBeenCalled()
    expect(String(await reader.read())).toBe('b')
    await reader.close()
    expect(third).not.toHaveBeenCalled()
  })
})

describe('BytesReader', () => {
  test('reads without a copy, seeks, and can be used again', async () => {
    const reader = new BytesReader(BYTES)
    expect((await reader.read()).buffer).toBe(BYTES.buffer)
    reader.reset('héllo')
    expect([await reader.seek(-2, 'end'), await reader.seek(-3, 'current'), await reader.readRune()]).toEqual([
      4,
      1,
      'é',
    ])
    await reader.unread()
    expect([reader.size, reader.position, reader.toString()]).toEqual([6, 1, 'héllo'])
    await reader.rewind()
    expect(await reader.readByte()).toBe(104)
  })
})

test.each([
  ['read', 0],
  ['readFull', -1],
  ['peek', 1.5],
  ['skip', Number.NaN],
  ['chunks', 0],
  ['take', -1],
  ['readFixedString', -1],
  ['readUntil', ''],
  ['readUntil', '\n', { limit: -1 }],
  ['lines', { limt: 1 }],
  ['ndjson', { limit: 1 }],
  ['items', { path: '/a' }],
  ['items', undefined, { path: 'data' }],
  ['items', undefined, { path: '/a~b' }],
  ['items', { id: 1 }],
  ['seek', -1],
  ['seek', -4, 'end'],
  ['seek', 0, 2],
  ['readAt', -1, 1],
  ['unread'],
  ['writeTo', 'file'],
])('%s(%j) throws at the call', (name, ...parameters) => {
  expect(() => new BytesReader('abc')[name](...parameters)).toThrow(/must|not an option|comes second/)
})

test.each([null, 5, {}])('%j is no source', (source) => {
  expect(() => Reader.from(source)).toThrow(/A source must be/)
})
