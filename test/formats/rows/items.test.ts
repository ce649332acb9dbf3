import { PassThrough } from 'node:stream'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { Reader } from 'fastify-body-reader/io'
import iconv from 'iconv-lite'
import { Type } from 'typebox'
import { afterEach, describe, expect, test } from 'vitest'
import { collect, cut, MB, utf32 } from '../../support/bytes.js'
import { draws } from '../../support/draws.js'
import { BROKEN, cached, generate, releaseContents } from '../../support/readers.js'
import { STREAMED, serve } from '../../support/serve.js'

afterEach(releaseContents)

/** The items that a loop gives, and the error that ends it. */
async function run(items) {
  const values = []
  try {
    for await (const value of items) values.push(value)
    return { values }
  } catch (error) {
    return { values, error }
  }
}

const itemsOf = (text, options?, size = 99) => run(Reader.from(cut(Buffer.from(text), size)).items(undefined, options))

const madeOf = (...units: string[]) => fc.string({ unit: fc.constantFrom(...units), maxLength: 4 })
const space = madeOf('', '', ' ', '\n', '\r', '\t')
const string = madeOf('a', 'é', '😀', ']', '[', '}', '{', ',', ':', '\\"', '\\\\', '\\n', '\\u00e9', '\\/').map(
  (text) => `"${text}"`,
)
const scalar = fc.oneof(
  string,
  fc.constantFrom('0', '-0', '12', '-1.5', '2e3', '1.0E-2', '3e+1', 'true', 'false', 'null'),
)
const spaced = (text) => fc.tuple(space, text, space).map((parts) => parts.join(''))
const { value, array } = fc.letrec((tie) => ({
  value: spaced(fc.oneof({ maxDepth: 3 }, scalar, tie('array'), tie('object'))),
  array: fc.tuple(fc.array(tie('value'), { maxLength: 4 }), space).map(([items, gap]) => `[${items}${gap}]`),
  object: fc
    .array(fc.tuple(spaced(string), tie('value')), { maxLength: 3 })
    .map((pairs) => `{${pairs.map((pair) => pair.join(':'))}}`),
}))
const anyDocument = fc.oneof(
  spaced(array).map((text) => [text, '']),
  fc
    .tuple(value, array, value)
    .map(([before, items, after]) => [`{"x":${before},"d\\u0061/":${items},"y":${after}}`, '/da~1']),
  fc.tuple(value, array, value).map(([before, items, after]) => [`[${before},{"0":[${items}]},${after}]`, '/1/0/0']),
)
const anyCutting = fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 1, maxLength: 4 })

function atPath(document, path) {
  const keys = path.split('/').slice(1)
  return keys.reduce(
    (parent, key) => (typeof parent === 'object' ? parent?.[key.replace('~1', '/')] : undefined),
    document,
  )
}

test('a valid document gives what JSON.parse gives, however it is cut', async () => {
  const property = fc.asyncProperty(anyDocument, anyCutting, async ([text, path], sizes) => {
    const items = Reader.from(cut(Buffer.from(text), ...sizes)).items(undefined, { path })
    expect(await collect(items)).toEqual(atPath(JSON.parse(text), path))
  })
  await fc.assert(property, { seed: 1, numRuns: draws(1000) })
})

test('a damaged one passes exactly when JSON.parse takes it, with the same items and error however it is cut', async () => {
  const insertion = fc.constantFrom(...',,"\\[]{}:0-.e+ tn\n\0x', '', '', '', '\xff', '\xc3')
  const damage = fc.tuple(fc.nat(9999), fc.constantFrom(0, 0, 1, 1, 2, 9999), insertion)
  const property = fc.asyncProperty(anyDocument, damage, anyCutting, async ([text, path], [at, lost, added], sizes) => {
    const whole = Buffer.from(text)
    const place = at % (whole.length + 1)
    const bytes = Buffer.concat([whole.subarray(0, place), Buffer.from(added, 'latin1'), whole.subarray(place + lost)])
    const read = async (pieces) => {
      const { values, error } = await run(Reader.from(pieces).items(undefined, { path }))
      return { values, error: error && { ...error, message: error.message } }
    }
    const result = await read(cut(bytes, ...sizes))
    expect(result).toEqual(await read([bytes]))

    let expected: unknown
    try {
      expected = atPath(JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes)), path)
    } catch {
      expect(['BODY_INVALID_JSON', 'BODY_INVALID_TEXT']).toContain(result.error?.code)
      return
    }
    if (Array.isArray(expected)) expect(result).toEqual({ values: expected, error: undefined })
    else expect(result.error).toMatchObject({ code: 'BODY_INVALID_VALUE', path })
  })
  await fc.assert(property, { seed: 1, numRuns: draws(4000) })
})

test.each([
  ['[1,2,]', [1, 2], 2, /line 1, column 6: it has a trailing comma/],
  ['[1,\n2 3]', [1, 2], 2, /line 2, column 3/],
  ['[1,,2]', [1], 1, /column 4/],
  ['["é",{"a":tru}]', ['é'], 1, /column 14/],
  ['[1,23', [1], 1, /ends before/],
  ['[1]\n[2]', [1], undefined, /NDJSON/],
  ['[1,{"__proto__":1},3]', [1], 1, /index 1 has a __proto__/],
  ['', [], undefined, /ends before/],
])('%j gives %j, and then fails at index %s', async (text, values, index, message) => {
  const result = await itemsOf(text)
  expect(result).toMatchObject({
    values,
    error: { code: 'BODY_INVALID_JSON', message: expect.stringMatching(message) },
  })
  expect(result.error.index).toBe(index)
})

test('an item that fails its schema comes after those before it, with its index and path', async () => {
  const rows = JSON.stringify(Array.from({ length: 9000 }, (_, n) => ({ n: n === 8000 ? 'x' : n })))
  const { values, error } = await run(Reader.from(rows).items(Type.Object({ n: Type.Number() })))
  expect([values.length, error]).toMatchObject([8000, { code: 'BODY_INVALID_VALUE', index: 8000, path: '/n' }])
})

test.each([
  ['{"a":[]}', ''],
  ['1', ''],
  ['{"a":{"b":[]}}', '/a'],
  ['{"b":{"a":[]}}', '/a'],
  ['[[],[]]', '/01'],
  ['{"a":[1],"a":[2]}', '/a'],
  ['{"a":{"b":[1]},"a":1}', '/a/b'],
])('%s has no one array at "%s"', async (text, path) => {
  expect((await itemsOf(text, { path })).error).toMatchObject({ code: 'BODY_INVALID_VALUE', path })
})

test('an earlier key of the same name gives way, as in JSON.parse', async () => {
  expect(await itemsOf('{"a":{},"a":{"b":[1]}}', { path: '/a/b' })).toEqual({ values: [1] })
})

test.each([
  ['{"x":[{"\\u005f_proto__":1}],"a":[]}', true],
  ['{"a":[],"constructor":{"x":{},"prototype":1}}', true],
  ['{"a":[],"constructor":1,"x":{"prototype":1},"prototype":["__proto__"]}', false],
])('%s is poisoned outside the array: %s', async (text, isPoisoned) => {
  expect((await itemsOf(text, { path: '/a' }, 3)).error?.code).toBe(isPoisoned ? 'BODY_INVALID_JSON' : undefined)
})

test("it follows the server's poisoning settings", async () => {
  const handler = ({ content }) => collect(content.reader().items(undefined, { path: '/a' }))
  const { send } = await serve((app) => app.post('/', STREAMED, handler), { server: { onProtoPoisoning: 'remove' } })
  expect((await send({ body: '{"__proto__":1,"a":[{"__proto__":1,"b":2}]}' })).text).toBe('[{"b":2}]')
})

test('each item comes as soon as it is whole', async () => {
  const source = new PassThrough()
  const items = Reader.from(source).items()
  for (const [text, item] of [
    ['[{}', {}],
    [',"a"', 'a'],
    [',1,', 1],
    ['true', true],
  ]) {
    source.write(text)
    expect((await items.next()).value).toEqual(item)
  }
  await items.return()
  expect(source.destroyed).toBe(true)
})

test('a source that fails gives its whole items first', async () => {
  expect(await run(Reader.from(generate(['[1,2]'], true)).items())).toEqual({ values: [1, 2], error: BROKEN })
})

test('an item may be exactly as large as the limit, and space around it does not count', async () => {
  for (const size of [1, 99]) {
    const { values, error } = await itemsOf(`[      12345      ,"abc",[1,2],"abcd"]`, { limit: 5 }, size)
    expect([values, error]).toMatchObject([[12345, 'abc', [1, 2]], { code: 'BODY_TOO_LARGE', limit: 5, index: 3 }])
  }
})

describe('of what never ends', () => {
  function* endless(start, filling, counter, most = Infinity) {
    yield start
    const piece = Buffer.from(filling.repeat(4096))
    for (; counter.given < most; counter.given += piece.length) yield piece
  }

  test.each([
    ['a string', '["', 'a', 'BODY_TOO_LARGE'],
    ['a number', '[', '1', 'BODY_TOO_LARGE'],
    ['an item', '[[', '1,', 'BODY_TOO_LARGE'],
    ['a key', '{"', 'a', 'BODY_TOO_LARGE'],
    ['nesting in an item', '[', '[', 'BODY_TOO_DEEP'],
    ['nesting outside', '', '{"a":', 'BODY_TOO_DEEP'],
  ])('%s is refused quickly', async (_name, start, filling, code) => {
    const counter = { given: 0 }
    expect((await run(Reader.from(endless(start, filling, counter)).items())).error.code).toBe(code)
    expect(counter.given).toBeLessThan(1.1 * MB)
  })

  test.each([
    ['{"x":"', 'é'],
    ['{"x":[', '{"k":1},'],
    ['{"a":[', ' '],
  ])('%s%s... is not kept', async (start, filling) => {
    const counter = { given: 0 }
    let mostKept = 0
    function* watched() {
      for (const piece of endless(start, filling, counter, 4 * MB)) {
        mostKept = Math.max(mostKept, counter.given - reader.position)
        yield piece
      }
    }
    const reader = Reader.from(watched())
    expect((await run(reader.items(undefined, { path: '/a', limit: 9 }))).error.message).toContain('ends before')
    expect(mostKept).toBeLessThan(100)
  })
})

describe('in other forms', () => {
  const VALUES = ['表', { ソ: '十}' }, 'x'.repeat(300), '日本']
  const TEXT = JSON.stringify(VALUES)
  const jis = (hex) => `\x1b$B${Buffer.from(hex, 'hex').toString('latin1')}\x1b(B`
  const JIS = TEXT.replace('表', jis('493d'))
    .replace('ソ', jis('253d'))
    .replace('十', jis('3d3d'))
    .replace('日本', jis('467c4b5c'))

  test.each([
    ['UTF-8 with a mark', Buffer.from(`\ufeff${TEXT}`), {}],
    ['UTF-16BE with a mark', Buffer.from(`\ufeff${TEXT}`, 'utf16le').swap16(), {}],
    ['UTF-32LE', utf32(TEXT, 'LE'), { type: 'a/b; charset=utf-32' }],
    [
      'Shift_JIS, whose second bytes can be backslashes',
      iconv.encode(TEXT, 'sjis'),
      { type: 'a/b; charset=shift_jis' },
    ],
    ['Shift_JIS by the charset option', iconv.encode(TEXT, 'sjis'), { charset: 'shift_jis' }],
    ['UTF-8 in spite of that option', Buffer.from(TEXT), { charset: 'shift_jis' }],
    ['GB18030', iconv.encode(TEXT, 'gb18030'), { type: 'a/b; charset=gb18030' }],
    ['ISO-2022-JP', Buffer.from(JIS, 'latin1'), { type: 'a/b; charset=iso-2022-jp' }],
    ['gzip', gzipSync(TEXT), { encoding: 'gzip' }],
  ])('%s gives the clean items', async (_name, bytes, labels) => {
    for (const size of [1, 2, 3, 5, 7, MB]) {
      expect(
        await collect(
          cached(() => generate(cut(bytes, size)), labels)
            .reader()
            .items(),
        ),
      ).toEqual(VALUES)
    }
  })

  test('under a Latin-1 label, each item is UTF-8 if it can be', async () => {
    const bytes = Buffer.from('["Zo\xc3\xab","Zo\xeb"]', 'latin1')
    expect(await collect(cached(bytes, { type: 'a/b; charset=latin1' }).reader().items())).toEqual(['Zoë', 'Zoë'])
  })

  test.each([
    [Buffer.from('["a","\xff"]', 'latin1'), 6],
    [Buffer.from('\ufeff["a","\ud800"]', 'utf16le'), 14],
  ])('a byte that does not fit names its item and its offset', async (bytes, offset) => {
    expect(await run(Reader.from(bytes).items())).toMatchObject({
      values: ['a'],
      error: { code: 'BODY_INVALID_TEXT', index: 1, offset },
    })
  })
})
