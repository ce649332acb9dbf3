import { PassThrough } from 'node:stream'
import { gzipSync } from 'node:zlib'
import { BytesReader, Reader } from 'fastify-body-reader/io'
import { download } from 'fastify-body-reader/undici'
import iconv from 'iconv-lite'
import { afterEach, describe, expect, test } from 'vitest'
import { collect, cut, KB, MB, outcome } from '../../support/bytes.js'
import { randomFor } from '../../support/random.js'
import { cached, generate, releaseContents } from '../../support/readers.js'
import { serveUpstream } from '../../support/serve.js'

afterEach(releaseContents)

/** The first of each is also valid UTF-8 in that charset. */
const WORDS = {
  gbk: ['女', '张伟', '北京', '谢谢', '毛衣', '一'],
  shift_jis: ['ﾃｽ', '表示', 'ソフト', '東京', 'ありがとう'],
  'euc-kr': ['홍', '서울', '김치', '책', '치킨'],
  big5: ['臺北', '功夫', '許可', '謝謝', '體'],
  'windows-1251': ['Ні', 'Так', 'Київ', 'Москва', 'ёж'],
  'utf-16le': ['女', 'Київ', '😀'],
}

const WAYS = {
  lines: async (reader) => (await collect(reader.lines())).join('\n'),
  ndjson: async (reader) => (await collect(reader.ndjson())).map((row) => JSON.stringify(row)).join('\n'),
  items: async (reader) => JSON.stringify(await collect(reader.items())),
  textStream: async (reader) => (await collect(reader.textStream())).join(''),
}

describe.each(Object.entries(WORDS))('in %s', (charset, words) => {
  test.each(Object.entries(WAYS))('%s gives the characters of text(), however the bytes are cut', async (way, read) => {
    for (let run = 0; run < 150; run++) {
      const { below, pick } = randomFor(charset, run)
      const rows = Array.from({ length: 1 + below(6) }, () => pick('plain', words[0], pick(...words)))
      const text = way === 'items' ? JSON.stringify(rows) : rows.map((row) => JSON.stringify(row)).join('\n')
      const labels = pick({ charset }, { charset }, { type: `a/b; charset=${charset}` })
      const bytes = labels.charset && below(4) === 0 ? Buffer.from(text) : iconv.encode(text, charset)
      const pieces = cut(bytes, 1 + below(9), 1 + below(40))
      expect(await read(Reader.from(generate(pieces), labels))).toBe(await cached(bytes, labels).text())
    }
  })
})

describe.each(Object.entries(WAYS))('%s', (way, read) => {
  const document = (rows) =>
    way === 'items' ? JSON.stringify(rows) : rows.map((row) => JSON.stringify(row)).join('\n')

  test('refuses a text whose later bytes show that UTF-8 was the wrong choice', async () => {
    const bytes = iconv.encode(document(['女', 'x'.repeat(70 * KB), '张伟']), 'gbk')
    await expect(read(Reader.from(bytes, { charset: 'gbk' }))).rejects.toMatchObject({
      code: 'BODY_INVALID_TEXT',
      message: expect.stringContaining('declare the charset'),
    })
  })

  test('looks ahead from the first byte that is not ASCII, however late that comes', async () => {
    const text = document(['x'.repeat(200 * KB), '女', 'x'.repeat(60 * KB), '张伟'])
    expect(await read(Reader.from(cut(iconv.encode(text, 'gbk'), 9000), { charset: 'gbk' }))).toBe(text)
  })

  test('says that a text which ends inside a character is cut', async () => {
    const bytes = Buffer.from(document(['日本語'])).subarray(0, 6)
    await expect(read(Reader.from(bytes))).rejects.toThrow('Content-Length counts characters')
  })
})

test('a live stream gives each line without waiting for more, and goes on', async () => {
  const source = new PassThrough()
  const lines = Reader.from(source, { charset: 'gbk' }).lines()
  for (const line of ['plain', 'Zoë', '女']) {
    source.write(`${line}\n`)
    expect((await lines.next()).value).toBe(line)
  }
  source.end()
  expect((await lines.next()).done).toBe(true)
})

test('ISO-2022-JP keeps its Roman set from one line to the next', async () => {
  const content = cached(Buffer.from('\x1b(J\\\n\\\n\x1b(B\\\n\\'), { type: 'a/b; charset=iso-2022-jp' })
  expect(await WAYS.lines(content.reader())).toBe(await content.text())
})

test('textStream gives strings, without a mark', async () => {
  expect(await collect(Reader.from(Buffer.from('\ufeffa😀', 'utf16le')).textStream())).toEqual(['a😀'])
})

test('Reader.from checks its labels, and still serves as a callback of map', async () => {
  expect(() => Reader.from('', { charset: 'klingon' })).toThrow(TypeError)
  expect(() => Reader.from('', { encoding: 'gzip' })).toThrow(TypeError)
  expect((await Promise.all(['a', 'b'].map(Reader.from).map((reader) => reader.readAll()))).join()).toBe('a,b')
})

test('a download takes the charset option', async () => {
  const url = await serveUpstream((_request, response) => response.end(iconv.encode('张伟', 'gbk')))
  const { content } = await download(url, { charset: 'gbk' })
  expect(await content.text().finally(() => content.release())).toBe('张伟')
})

test.each([7, 9])('a body whose Content-Length counts characters says so, when %i bytes of it come', async (length) => {
  await expect(cached(Buffer.from('{"n":"日本語"}').subarray(0, length)).json()).rejects.toThrow('counts characters')
})

test('a byte-order mark is taken at the start of any NDJSON line', async () => {
  expect(await collect(Reader.from('1\n\ufeff2\n\ufeff\n\ufeff"proto"').ndjson())).toEqual([1, 2, 'proto'])
})

test('line numbers count from the start of the body when a loop is taken up again', async () => {
  const reader = new BytesReader('1\nx\n\n3\ny\n')
  const lineOfFault = () => collect(reader.ndjson()).catch(({ line }) => line)
  expect([await lineOfFault(), await lineOfFault(), await reader.rewind().then(lineOfFault)]).toEqual([2, 5, 2])
})

test.each(['\r\n', '\n', 'junk'])('%j after whole gzip data is named', async (tail) => {
  await expect(cached([gzipSync('a'), tail], { encoding: 'gzip' }).text()).rejects.toThrow('its end')
})

test.each([
  ['{"a":"', ''],
  ['"abc', ''],
  ['{"data":{"a":"', '/data'],
  ['["', '/data'],
])('items() says at once that %s has no array at "%s"', async (start, path) => {
  const reader = Reader.from([start, ...Array(256).fill('x'.repeat(64 * KB))])
  expect([await outcome(collect(reader.items(undefined, { path }))), reader.position < MB]).toEqual([
    'BODY_INVALID_VALUE',
    true,
  ])
  const stalled = new PassThrough()
  stalled.write(start)
  expect(await outcome(collect(Reader.from(stalled).items(undefined, { path })))).toBe('BODY_INVALID_VALUE')
})

function* endless(piece) {
  for (;;) yield piece
}

test.each([
  ['items', () => Reader.from(`[${'1,'.repeat(9e6)}1]`).items()],
  [
    'items, outside its array',
    () => Reader.from(`{"a":[${'1,'.repeat(9e6)}1],"b":[]}`).items(undefined, { path: '/b' }),
  ],
  ['lines', () => Reader.from('a\n'.repeat(9e6)).lines()],
  ['ndjson of blank lines', () => Reader.from('\n'.repeat(9e6)).ndjson()],
  ['chunks', () => Reader.from(Buffer.alloc(9e6)).chunks(1)],
  ['a generator', () => Reader.from(endless('a'))],
  ['a generator of nothing', () => Reader.from(endless(''))],
])('a timer runs during a loop over %s', async (_name, open) => {
  const loop = open()[Symbol.asyncIterator]()
  const running = outcome(
    (async () => {
      while (!(await loop.next()).done);
      return 'ended'
    })(),
  )
  expect(await Promise.race([running, new Promise((resolve) => setTimeout(resolve, 1, 'running'))])).toBe('running')
  await loop.return()
  expect(['ended', 'BODY_RELEASED']).toContain(await running)
})
