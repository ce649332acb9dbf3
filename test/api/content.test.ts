import { constants } from 'node:buffer'
import { PassThrough } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { Content } from 'fastify-body-reader/io'
import { Type } from 'typebox'
import { afterEach, describe, expect, test } from 'vitest'
import { cut, hashAll, KB, noise, outcome, sha256 } from '../support/bytes.js'
import { cached, generate, releaseContents } from '../support/readers.js'

afterEach(releaseContents)

const BYTES = noise(300 * KB)

describe.each([
  ['in memory', {}],
  ['on disk', { spool: { threshold: '10kb' } }],
])('content %s', (_where, options) => {
  test('gives every form at once, from a source that reads once', async () => {
    const content = cached(generate(cut(BYTES, 7000, 3)), options)
    expect(content.size).toBeUndefined()
    const all = [content.bytes(), content.raw.bytes(), content.reader().readAll(), buffer(content.stream())]
    expect([...(await Promise.all(all)).map(sha256), await hashAll(content)]).toEqual(Array(5).fill(sha256(BYTES)))
    expect(content.size).toBe(BYTES.length)
  })

  test('gives bytes that the caller owns', async () => {
    const content = cached(Buffer.from(BYTES), options)
    for (let round = 0; round < 2; round++) (await content.bytes()).fill(0)
    expect(sha256(await content.bytes())).toBe(sha256(BYTES))
  })

  test('seeks and reads at an offset while it is still arriving', async () => {
    const source = new PassThrough()
    const reader = cached(source, options).reader()
    source.write(BYTES.subarray(0, 100 * KB))
    expect(await reader.readAt(50 * KB, 4)).toEqual(BYTES.subarray(50 * KB, 50 * KB + 4))
    const seeking = reader.seek(-4, 'end')
    source.end(BYTES.subarray(100 * KB))
    expect([await seeking, await reader.readAll()]).toEqual([BYTES.length - 4, BYTES.subarray(-4)])
    await reader.rewind()
    expect(sha256(await reader.readAll())).toBe(sha256(BYTES))
  })

  test('lets a read finish after its release, and starts no other unless it is retained', async () => {
    const content = Content.from(generate(cut(BYTES, 7000)), options)
    const done = content.retain()
    await content.release()
    await content.release()
    const reading = hashAll(content)
    done()
    done()
    for (const read of ['bytes', 'text', 'json', 'form']) expect(await outcome(content[read]())).toBe('BODY_RELEASED')
    expect(await outcome(content.reader().read())).toBe('BODY_RELEASED')
    expect(() => content.retain()).toThrow(/released/)
    expect(await reading).toBe(sha256(BYTES))
  })
})

test('releasing content closes a source that was never read', async () => {
  const source = new PassThrough()
  await Content.from(source).release()
  expect(source.destroyed).toBe(true)
})

test.each([
  [{ limit: 3 }, 'BODY_TOO_LARGE'],
  [{ size: 5 }, 'BODY_TRUNCATED'],
  [{ size: 3 }, 'BODY_LENGTH_MISMATCH'],
  [{ spool: { threshold: 0, disk: 3 } }, 'BODY_NO_SPACE'],
  [{ spool: { threshold: 0, dir: '/no/such/directory' } }, 'BODY_NO_SPACE'],
])('four bytes under %j fail with %s', async (options, code) => {
  expect(await outcome(cached(generate(['abcd']), options).bytes())).toBe(code)
})

test.each(
  [
    ['bytes', constants.MAX_LENGTH],
    ['text', constants.MAX_STRING_LENGTH],
  ].filter(([, most]) => most < Number.MAX_SAFE_INTEGER),
)('%s() refuses a body that is too large to hold', async (read, most) => {
  await expect(cached(new PassThrough(), { size: most + 1 })[read]()).rejects.toThrow(
    /too large for one Buffer or string/,
  )
})

describe('json', () => {
  const Order = Type.Object({ items: Type.Array(Type.Object({ count: Type.Integer() })) })

  test('gives a fresh value each time', async () => {
    const content = cached('{"items":[]}')
    ;(await content.json(Order)).items.push({ count: 1 })
    expect(await content.json()).toEqual({ items: [] })
  })

  test('names the failing path, but not the keys that the sender chose', async () => {
    await expect(cached('{"items":[{"count":1},{"count":"x"}]}').json(Order)).rejects.toMatchObject({
      code: 'BODY_INVALID_VALUE',
      path: '/items/1/count',
      message: expect.stringContaining('/items/1/count must be integer'),
    })
    const error = await cached('{"secret":"x"}')
      .json(Type.Record(Type.String(), Type.Number()))
      .catch((thrown) => thrown)
    expect([error.path, error.stack.includes('secret')]).toEqual(['/*', false])
  })

  test('compiles a schema once', async () => {
    let looks = 0
    const schema = new Proxy(Order, { get: (target, key) => ++looks && target[key] })
    await cached('{"items":[]}').json(schema)
    const afterFirst = looks
    await cached('{"items":[]}').json(schema)
    expect([afterFirst > 0, looks]).toEqual([true, afterFirst])
  })
})

test.each([
  [
    'a+b=c%20d&a+b=%E2%82%AC&&e&f=100%',
    undefined,
    [
      ['a b', 'c d'],
      ['a b', '€'],
      ['e', ''],
      ['f', '100%'],
    ],
  ],
  ['n=Zo%EB%80', '; charset=ISO-8859-1', [['n', 'Zoë€']]],
  [
    '_charset_=Shift_JIS&n=%93%FA',
    undefined,
    [
      ['_charset_', 'Shift_JIS'],
      ['n', '日'],
    ],
  ],
])('the form %s decodes as a browser encoded it', async (body, charset, fields) => {
  expect([...(await cached(body, { type: `application/x-www-form-urlencoded${charset ?? ''}` }).form())]).toEqual(
    fields,
  )
})

test('a form with an escape that is not UTF-8 fails at its offset', async () => {
  await expect(cached('n=Zo%EB').form()).rejects.toMatchObject({ code: 'BODY_INVALID_TEXT', offset: 4 })
})
