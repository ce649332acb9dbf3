import { execFileSync } from 'node:child_process'
import { PassThrough } from 'node:stream'
import { create, fromBinary, toBinary } from '@bufbuild/protobuf'
import { StringValueSchema } from '@bufbuild/protobuf/wkt'
import { createConnectTransport } from '@connectrpc/connect-node'
import fc from 'fast-check'
import { Reader } from 'fastify-body-reader'
import protobuf from 'protobufjs'
import { describe, expect, test, vi } from 'vitest'
import { collect, cut, MB, noise } from '../../support/bytes.js'
import { CHUNKED, chunk, head } from '../../support/clients.js'
import { draws } from '../../support/draws.js'
import { temporaryDirectory } from '../../support/process.js'
import { generate } from '../../support/readers.js'
import { STREAMED, serve } from '../../support/serve.js'

const GRPC = { header: 5, size: (header) => header.readUInt32BE(1) }

const fixed = (length, write) => (size) => {
  const header = Buffer.alloc(length)
  header[write](size, length === 5 ? 1 : 0)
  return header
}
const FORMATS = [
  ['uint8', fixed(1, 'writeUInt8'), 255],
  ['uint16be', fixed(2, 'writeUInt16BE'), 3000],
  ['uint16le', fixed(2, 'writeUInt16LE'), 3000],
  ['uint32be', fixed(4, 'writeUInt32BE'), 3000],
  ['uint32le', fixed(4, 'writeUInt32LE'), 3000],
  ['varint', (size) => Buffer.from(protobuf.Writer.create().uint32(size).finish()), 20_000],
  [GRPC, fixed(5, 'writeUInt32BE'), 3000],
]

/** All that a loop gives, and the error that ends it. */
async function run(loop) {
  const values = []
  try {
    for await (const value of loop) values.push(value)
    return { values, error: undefined }
  } catch (error) {
    return { values, error }
  }
}

test.each(FORMATS)(
  '%j frames do not depend on how the source is cut, or where it ends',
  async (format, headerOf, most) => {
    const size = fc.oneof(fc.nat(3), fc.nat(most))
    const cuts = fc.array(fc.oneof(fc.integer({ min: 1, max: 6 }), fc.integer({ min: 1, max: 5000 })), { minLength: 1 })
    const ending = fc.record({ lost: fc.oneof(fc.constant(0), fc.nat(8), fc.nat(4000)), fails: fc.boolean() })
    const batches = fc.constantFrom(undefined, 1, 3)
    const property = fc.asyncProperty(
      fc.array(size, { maxLength: 8 }),
      cuts,
      ending,
      batches,
      async (sizes, cutAt, { lost, fails }, batch) => {
        let offset = 0
        const frames = sizes.map((length, seed) => {
          const frame = { header: headerOf(length), data: noise(length, seed), offset }
          offset += frame.header.length + length
          return frame
        })
        const sent = Buffer.concat(frames.flatMap(({ header, data }) => [header, data])).subarray(
          0,
          Math.max(0, offset - lost),
        )
        const whole = frames.filter(({ header, data, offset }) => offset + header.length + data.length <= sent.length)
        const next = frames[whole.length]
        const reader = Reader.from(generate(cut(sent, ...cutAt), fails))

        const { values, error } = await run(reader.frames(format, { batch }))
        const inHex = ({ header, data, offset }) => [header.toString('hex'), data.toString('hex'), offset]
        expect(values.flat().map(inHex)).toEqual(whole.map(inHex))
        if (batch) expect(values.slice(0, -1).filter(({ length }) => length !== batch)).toEqual([])
        if (fails) expect(error.code).toBe('BROKEN')
        else if (next?.offset < sent.length)
          expect(error).toMatchObject({ code: 'BODY_TRUNCATED', offset: next.offset })
        else expect(error).toBeUndefined()
      },
    )
    await fc.assert(property, { seed: 1, numRuns: draws(400) })
  },
)

test.each([
  [
    'a size over the default limit',
    'uint32be',
    [0, 0x10, 0, 1],
    { code: 'BODY_TOO_LARGE', limit: MB, received: MB + 1 },
  ],
  ['the largest varint', 'varint', [...Array(9).fill(0xff), 1], { code: 'BODY_TOO_LARGE' }],
  ['a varint of eleven bytes', 'varint', Array(10).fill(0x80), { code: 'BODY_INVALID_VALUE' }],
  ...[-1, 0.5, Number.NaN, '1', 1n, undefined].map((size) => [
    `the size ${size}`,
    { header: 1, size: ([byte]) => (byte === 0 ? 0 : size) },
    [1],
    { code: 'BODY_INVALID_VALUE' },
  ]),
])('%s fails at its header, after the frames before it', async (_name, format, header, expected) => {
  const empty = Buffer.alloc(format === 'uint32be' ? 4 : 1)
  // The source stays open, so a loop that waited for the data would hang.
  const source = new PassThrough()
  source.write(Buffer.concat([empty, Buffer.from(header)]))
  const { values, error } = await run(Reader.from(source).frames(format))
  expect([values.length, source.destroyed]).toEqual([1, true])
  expect(error).toMatchObject({ statusCode: 400, offset: empty.length, ...expected })
})

test('a frame of exactly the limit passes, and `size` is asked once for each frame', async () => {
  const size = vi.fn(([byte]) => byte)
  const frames = (limit) => Reader.from(cut(Buffer.of(2, 7, 8, 0), 1)).frames({ header: 1, size }, { limit })
  expect((await collect(frames(2))).map(({ data }) => [...data])).toEqual([[7, 8], []])
  expect(size).toHaveBeenCalledTimes(2)
  await expect(collect(frames(1))).rejects.toMatchObject({ code: 'BODY_TOO_LARGE' })
})

test('what `size` throws ends the loop, and a bad argument throws at the call', async () => {
  const reader = Reader.from('abc')
  for (const format of ['uint64be', 4, null, { header: 0, size: Number }, { header: 1 }, { ...GRPC, max: 1 }]) {
    expect(() => reader.frames(format)).toThrow(/format/)
  }
  for (const options of [{ batch: 0 }, { limit: 'x' }, { other: 1 }])
    expect(() => reader.frames('uint8', options)).toThrow()
  await expect(collect(reader.frames({ header: 1, size: () => JSON.parse('') }))).rejects.toThrow(SyntaxError)
})

test('a client that waits for each answer is served', async () => {
  async function* answers(content) {
    for await (const { data } of content.reader().frames('uint8')) yield `<${data}>`
  }
  const { connect } = await serve((app) =>
    app.post('/', STREAMED, ({ content }, reply) => reply.sendParts(answers(content))),
  )
  const wire = await connect()
  wire.write(head('POST /', CHUNKED))
  for (const text of ['one', '', 'three']) {
    wire.write(chunk(String.fromCharCode(text.length) + text))
    await wire.until(`<${text}>`)
  }
  expect(wire.statuses).toEqual([200])
})

describe('an exact take', () => {
  test('fails where the source ends sooner, after the bytes that came', async () => {
    const reader = Reader.from(generate(['ab', 'c']))
    await reader.skip(1)
    const { values, error } = await run(reader.take(3, { exact: true }))
    expect(values.join('')).toBe('bc')
    expect(error).toMatchObject({ code: 'BODY_TRUNCATED', received: 2, expected: 3, offset: 1 })
  })

  test('knows its size, and leaves the rest', async () => {
    const reader = Reader.from(generate(['abc']))
    const frame = reader.take(2, { exact: true })
    expect([frame.remaining, Reader.from('a').take(2, { exact: true }).remaining]).toEqual([2, undefined])
    expect([`${await frame.readAll()}`, `${await reader.readAll()}`]).toEqual(['ab', 'c'])
    expect(() => reader.take(1, { exact: 1 })).toThrow('exact must be true or false')
  })

  test("has the same error as readFull's", async () => {
    const reader = Reader.from('abc')
    await reader.skip(1)
    await expect(reader.readFull(3)).rejects.toMatchObject({
      code: 'BODY_TRUNCATED',
      received: 2,
      expected: 3,
      offset: 1,
    })
  })
})

describe('real senders:', () => {
  test("protobufjs's delimited messages", async () => {
    const Event = protobuf.parse('syntax = "proto3"; message Event { string name = 1; }').root.lookupType('Event')
    const names = ['a', '', 'é'.repeat(20_000)]
    const body = Buffer.concat(names.map((name) => Event.encodeDelimited({ name }).finish()))
    const handler = async ({ content }) =>
      (await collect(content.reader().frames('varint'))).map(({ data }) => Event.decode(data).name)
    const { send } = await serve((app) => app.post('/', STREAMED, handler))
    expect((await send({ body, chunked: 999 })).json).toEqual(names)
  })

  test('a streaming call of Connect, which waits for each answer', async () => {
    const envelope = (flags, bytes) => Buffer.concat([fixed(5, 'writeUInt32BE')(bytes.length).fill(flags, 0, 1), bytes])
    async function* shout(content) {
      for await (const { data } of content.reader().frames(GRPC)) {
        const value = fromBinary(StringValueSchema, data).value.toUpperCase()
        yield envelope(0, toBinary(StringValueSchema, create(StringValueSchema, { value })))
      }
      yield envelope(2, Buffer.from('{}'))
    }
    const { url } = await serve(
      (app) =>
        app.post('/Talk/Shout', STREAMED, ({ content }, reply) =>
          reply.type('application/connect+proto').sendParts(shout(content)),
        ),
      { protocol: 'http2' },
    )
    const types = { input: StringValueSchema, output: StringValueSchema }
    const method = { kind: 'rpc', name: 'Shout', parent: { typeName: 'Talk' }, methodKind: 'bidi_streaming', ...types }
    const input = new PassThrough({ objectMode: true })
    input.write({ value: 'a' })
    const transport = createConnectTransport({ baseUrl: url, httpVersion: '2', idleConnectionTimeoutMs: 1 })
    const heard = []
    for await (const { value } of (await transport.stream(method, undefined, undefined, undefined, input)).message) {
      if (heard.push(value) < 3) input.write({ value: `${value}b` })
      else input.end()
    }
    expect(heard).toEqual(['A', 'AB', 'ABB'])
  })

  const hasGit = () => {
    try {
      return Boolean(execFileSync('git', ['--version']))
    } catch {
      return false
    }
  }

  test.runIf(hasGit())("git's pkt-lines", async () => {
    const directory = await temporaryDirectory()
    execFileSync('git', ['init', '--quiet', '--bare', directory])
    const env = { ...process.env, GIT_PROTOCOL: 'version=2' }
    const output = execFileSync('git', ['upload-pack', '--advertise-refs', directory], { env })
    // The four hex digits count themselves, and a size under 4 is a marker with no data.
    const pktLine = { header: 4, size: (header) => Math.max(0, Number.parseInt(header.toString(), 16) - 4) }
    const lines = (await collect(Reader.from(cut(output, 3)).frames(pktLine))).map(
      ({ header, data }) => `${header}${data}`,
    )
    expect([lines[0], lines.at(-1), lines.join('')]).toEqual(['000eversion 2\n', '0000', String(output)])
  })
})
