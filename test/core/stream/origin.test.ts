import { text as textOfStream } from 'node:stream/consumers'
import { BytesReader, LimitReader, MultiReader, Reader } from 'fastify-body-reader/io'
import iconv from 'iconv-lite'
import { Type } from 'typebox'
import { afterEach, describe, expect, test } from 'vitest'
import { collect, cut, outcome, utf32 } from '../../support/bytes.js'
import { randomFor } from '../../support/random.js'
import { cached, generate, releaseContents } from '../../support/readers.js'
import { STREAMED, serve } from '../../support/serve.js'

afterEach(releaseContents)

const BIG = '9007199254740993'
const labelled = (charset) => ({ type: `text/plain; charset=${charset}` })

/** Each is a charset, whether the body has a mark, and its labels. */
const RULES = {
  'UTF-8': ['utf-8', false, {}],
  'a UTF-8 mark under a wrong label': ['utf-8', true, labelled('gbk')],
  'a UTF-16LE mark': ['utf-16le', true, {}],
  'a UTF-16BE mark': ['utf-16be', true, {}],
  'a UTF-32 mark': ['utf-32be', true, {}],
  'declared GBK': ['gbk', false, labelled('gbk')],
  'declared UTF-16 of no stated order': ['utf-16be', false, labelled('utf-16')],
  'GBK as the option': ['gbk', false, { charset: 'gbk' }],
  'UTF-16 as the option': ['utf-16le', false, { charset: 'utf-16le' }],
}

const WRAPPERS = {
  none: (reader) => reader,
  LimitReader: (reader) => new LimitReader(reader, '1mb'),
  MultiReader: (reader) => new MultiReader(reader),
  'MultiReader behind nothing': (reader) => new MultiReader('', () => reader, Buffer.alloc(0)),
  'a function': (reader) => Reader.from(async () => reader),
  'no new labels': (reader) => Reader.from(reader, {}),
  take: (reader) => reader.take(1e6),
}

/** Each passes the first line, which has `count` bytes. */
const MOVES = {
  seek: (reader, count) => reader.seek(count),
  'seek back': (reader, count) => reader.readAll().then(() => reader.seek(count)),
  skip: (reader, count) => reader.skip(count),
  take: (reader, count) => reader.take(count).readAll(),
  'take as text': (reader, count) => collect(reader.take(count).lines()),
  'a line': (reader) => reader.lines().next(),
}

// In GBK, the bytes of this word are also valid UTF-8.
const WORD = '女'
const ROW = { id: BIG, name: WORD }
const LINE = `[{"id":${BIG},"name":"${WORD}"}]`
const Row = Type.Object({ id: Type.String(), name: Type.String() })

/** Each is a text, how it is read, and what that gives. */
const WAYS = {
  lines: [LINE, (reader) => collect(reader.lines()), [LINE]],
  textStream: [LINE, (reader) => textOfStream(reader.textStream()), LINE],
  ndjson: [LINE, (reader) => collect(reader.ndjson()), [[ROW]]],
  items: [LINE, (reader) => collect(reader.items()), [ROW]],
  csv: [`id,name\n${BIG},${WORD}`, (reader) => collect(reader.csv(Row)), [ROW]],
}

describe.each(Object.entries(RULES))('under %s', (rule, [charset, hasMark, labels]) => {
  const encode = (text) => (charset === 'utf-32be' ? utf32(text, 'BE') : iconv.encode(text, charset))
  const mark = hasMark ? '\ufeff' : ''

  test.each(Object.entries(WAYS))(
    '%s is the same through every wrapper, after every move',
    async (way, [text, read, expected]) => {
      let index = 0
      for (const [wrapper, wrap] of Object.entries(WRAPPERS)) {
        for (const [move, pass] of [['none'], ...Object.entries(MOVES)]) {
          const { below, pick } = randomFor(`${rule} ${way}`, index++)
          const first = encode(pass ? `${mark}a 张伟\n` : mark)
          // With no first line, the text itself must show that it is no UTF-8.
          const told = (value) => JSON.parse(JSON.stringify(value).replace(WORD, pass ? WORD : '张伟'))
          const pieces = cut(Buffer.concat([first, encode(told(text))]), pick(1, 3, 500), 1 + below(9))
          const spool = { threshold: pick(0, '1mb') }
          const reader = cached(generate(pieces), { ...labels, bigIntegers: 'string', spool }).reader()
          await pass?.(reader, first.length)
          const outer = pick(...Object.keys(WRAPPERS))
          expect([wrapper, outer, move, await outcome(read(WRAPPERS[outer](wrap(reader))))]).toEqual([
            wrapper,
            outer,
            move,
            told(expected),
          ])
        }
      }
    },
  )
})

test('a mark counts after it has been skipped, in a stream and in a body that is not cached', async () => {
  const body = Buffer.from('\ufeffab\ncd', 'utf16le')
  const reader = Reader.from(generate(cut(body, 1)))
  await reader.skip(8)
  expect(await collect(reader.take(4).lines())).toEqual(['cd'])
  const { send } = await serve((app) =>
    app.post('/', STREAMED, async ({ content }) => {
      const uncached = content.reader()
      await uncached.seek(8)
      return collect(uncached.lines())
    }),
  )
  expect((await send({ body, chunked: 1 })).json).toEqual(['cd'])
})

test('a frame has a charset of its own by its mark, or by its label', async () => {
  const wide = Buffer.from('\ufeffé', 'utf16le')
  const reader = Reader.from([Buffer.from('é\n'), wide, Buffer.from('é')])
  await reader.lines().next()
  expect([await collect(reader.take(wide.length).lines()), await collect(reader.lines())]).toEqual([['é'], ['é']])
  const framed = Reader.from([Buffer.of(0xfe, 0xff), Buffer.from('é')])
  await framed.skip(2)
  expect(await collect(Reader.from(framed.take(2), labelled('utf-8')).lines())).toEqual(['é'])
})

test('a BytesReader forgets the charset of its last input', async () => {
  const reader = new BytesReader(Buffer.from('\ufeffa\nb', 'utf16le'))
  await collect(reader.lines())
  reader.reset('a\né')
  await reader.skip(2)
  expect(await collect(reader.lines())).toEqual(['é'])
})

test('text() gives the same after a failed json()', async () => {
  const content = cached(Buffer.from('{"a":1}', 'utf16le'))
  expect([await outcome(content.json()), await outcome(content.text())]).toEqual([
    'BODY_INVALID_JSON',
    'BODY_INVALID_TEXT',
  ])
})

test.each([1, 2, 100])('lines count from a seek, in a source of pieces of %i', async (size) => {
  const reader = cached(generate(cut(Buffer.from('1\n2\n3\nx\n'), size))).reader()
  await reader.ndjson().next()
  await reader.seek(4)
  await expect(collect(reader.ndjson())).rejects.toMatchObject({ line: 2 })
})

describe.each(Object.entries(WRAPPERS))('through %s,', (_name, wrap) => {
  test.each([2, 100])('a released content gives none of %i bytes that were looked at', async (count) => {
    const content = cached('abc')
    const reader = wrap(content.reader())
    await reader.peek(count)
    await content.release()
    await new Promise(setImmediate)
    expect(await outcome(reader.read())).toBe('BODY_RELEASED')
  })

  test('a loop that has begun outlasts the release', async () => {
    const content = cached(generate(['a\nb\n', 'c\nd']))
    const lines = []
    for await (const line of wrap(content.reader()).lines()) {
      lines.push(line)
      await content.release()
      await new Promise(setImmediate)
    }
    expect(lines.join('')).toBe('abcd')
  })

  test("a schema finds the server's shared ones", async () => {
    const { send } = await serve((app) =>
      app
        .addSchema({ $id: 'id', type: 'integer' })
        .post('/', STREAMED, ({ content }) => collect(wrap(content.reader()).ndjson({ $ref: 'id#' }))),
    )
    expect([(await send({ body: '1' })).json, (await send({ body: '"a"' })).json.code]).toEqual([
      [1],
      'BODY_INVALID_VALUE',
    ])
  })
})

describe('joined sources', () => {
  const gbk = (text) => cached(iconv.encode(text, 'gbk'), labelled('gbk'))
  const linesOf = (...sources) => outcome(collect(new MultiReader(...sources).lines()))

  test('are read in the charset that one of them names, which ASCII and plain bytes follow', async () => {
    expect(await linesOf('head\n', gbk('女\n'), iconv.encode('张伟', 'gbk'))).toEqual(['head', '女', '张伟'])
  })

  test.each([
    ['a string', () => ['é\n', gbk('女')]],
    ['a later string', () => [gbk('女\n'), 'é']],
    ['another label', () => [gbk('女\n'), cached(iconv.encode('Київ', 'cp1251'), labelled('cp1251'))]],
    ['a content with no label', () => [gbk('女\n'), cached('é')]],
    ['ASCII beside UTF-16', () => [cached(Buffer.from('\ufeffa\n', 'utf16le')), 'tail']],
    ['a source that comes too late to be asked', () => ['head\n', () => gbk('女')]],
  ])('fail as text where %s would be misread, and not as bytes', async (_name, sources) => {
    expect(await linesOf(...sources())).toBe('BODY_UNSUPPORTED_CHARSET')
    expect((await new MultiReader(...sources()).readAll()).length).toBeGreaterThan(3)
  })

  test('round no integer of a source that keeps them', async () => {
    const exact = () => cached(BIG, { bigIntegers: 'string' })
    expect(await collect(new MultiReader(cached('1\n'), exact).ndjson())).toEqual([1, BIG])
  })
})
