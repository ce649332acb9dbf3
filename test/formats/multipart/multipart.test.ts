import { gzipSync } from 'node:zlib'
import { download } from 'fastify-body-reader/undici'
import iconv from 'iconv-lite'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { MultipartScanner } from '../../../src/formats/multipart/scanner.js'
import { collect, cut, KB, MB, noise, outcome, sha256 } from '../../support/bytes.js'
import { draws } from '../../support/draws.js'
import { field, file, formOf, fuzzForm, randomForm, summaryFrom, summaryOf, TYPE } from '../../support/forms.js'
import { randomFor } from '../../support/random.js'
import { cached, releaseContents } from '../../support/readers.js'
import { serveUpstream } from '../../support/serve.js'

afterEach(releaseContents)

const CLEAN = formOf(field('a', '1'), file('f', 'x.txt', 'two')).toString()
const PARTS = [
  ['a', undefined, '1'],
  ['f', 'x.txt', 'two'],
]
const bytewise = (text) => cut(Buffer.from(text), 1)

test("random forms, cut at random, give what Node's formData() gives", async () => {
  for (let index = 0; index < draws(300); index++) {
    const random = randomFor('oracle', index)
    const bytes = await randomForm(random)
    const expected = []
    for (const [name, value] of await new Response(bytes, { headers: { 'content-type': TYPE } }).formData()) {
      const isField = typeof value === 'string'
      expected.push(
        isField ? [name, value] : [name, value.name, value.type, sha256(Buffer.from(await value.arrayBuffer()))],
      )
    }
    const given = []
    const content = cached(cut(bytes, 1 + random.below(9), 1 + random.below(500)), { type: TYPE })
    for await (const { name, filename, type, content: part } of content.parts()) {
      given.push(
        filename === undefined ? [name, await part.text()] : [name, filename, type, sha256(await part.bytes())],
      )
    }
    expect(given).toEqual(expected)
  }
})

test('a damaged form ends in parts or in a BodyError, however it is cut', async () => {
  const seen = new Set()
  for (let index = 0; index < draws(1500); index++) seen.add(await fuzzForm(1, index))
  expect([...seen]).toEqual(expect.arrayContaining(['parts', 'BODY_INVALID_FORM', 'BODY_TRUNCATED']))
})

test('a form that is cut at any offset never ends cleanly', async () => {
  const whole = CLEAN.trimEnd()
  for (let length = 0; length < whole.length; length++) {
    expect([length, await outcome(summaryFrom(whole.slice(0, length)))]).toEqual([length, 'BODY_TRUNCATED'])
  }
})

test.each([
  ['a quoted boundary', CLEAN, 'multipart/form-data; charset=utf-8; boundary="edge"'],
  [
    'other letter case',
    CLEAN.replace(/Content-Disposition: form-data; name|filename/g, (text) => text.toUpperCase()),
    'Multipart/Form-Data; BOUNDARY=edge',
  ],
  ['a boundary with punctuation', CLEAN.replaceAll('edge', "=_a:b,c ?'"), `multipart/form-data; boundary="=_a:b,c ?'"`],
  ['a preamble and an epilogue', `This is MIME.\r\n\r\n${CLEAN}Bye.\r\n--edge--`],
  ['an empty line in front', `\r\n${CLEAN}`],
  ['a byte-order mark', `\ufeff${CLEAN}`],
  ['padding', CLEAN.replace(/edge(--)?/g, '$& \t ')],
  ['no final line end', CLEAN.trimEnd()],
  ['a final LF', `${CLEAN.trimEnd()}\n`],
  ['LF for every CRLF', CLEAN.replaceAll('\r\n', '\n')],
  ['a final CR', `${CLEAN.trimEnd()}\r`],
  ['its own type as a disposition', CLEAN.replaceAll('form-data', 'multipart/form-data')],
  ['Content-Type twice', CLEAN.replace('Content-Type', 'Content-Type: text/plain\r\nContent-Type')],
  ['a part with no head and no bytes', `--edge\r\n\r\n${CLEAN}`],
  ['a name in encoded words', CLEAN.replace('"a"', '"=?utf-8?B?YQ==?="').replace('"f"', '=?UTF-8?q?=66?=')],
  [
    'a preamble of hyphens',
    `${'-'.repeat(300)}.\r\n${CLEAN.replaceAll('edge', '-----')}`,
    'multipart/form-data; boundary=-----',
  ],
  ['no quotes', CLEAN.replaceAll('"', '')],
  ['a folded header', CLEAN.replaceAll('; name', ';\r\n\tname')],
  ['no spaces, and a last semicolon', CLEAN.replaceAll(/([:;]) /g, '$1').replaceAll('"\r', '";\r')],
  ['a Windows path', CLEAN.replace('x.txt', 'C:\\Users\\me\\x.txt')],
  ['a path that climbs', CLEAN.replace('x.txt', '../../x.txt')],
  ['a transfer encoding that changes nothing', CLEAN.replace('stream', 'stream\r\nContent-Transfer-Encoding: BINARY')],
  [
    'a file input that was left empty',
    formOf(file('g', '', ''))
      .toString()
      .replace('--edge--\r\n', CLEAN),
  ],
])('a form with %s gives the clean result', async (_name, text, type = TYPE) => {
  expect([await summaryFrom(text, type), await summaryFrom(bytewise(text), type)]).toEqual([PARTS, PARTS])
})

test.each([
  ['filename="a%22b%0D%0A.txt"', 'a"b\r\n.txt'],
  ['filename="a\\"b\\"; c.txt"', 'a"b"; c.txt'],
  ['filename="100%25 Zoë 日本.txt"', '100%25 Zoë 日本.txt'],
  [`filename="plain"; filename*=UTF-8''d%2F%E2%82%AC.txt`, '€.txt'],
  [`filename*="iso-8859-1'en'%A3.txt"`, '£.txt'],
  [`filename*0*=utf-8''%E2%82; filename*1*=%AC.txt`, '€.txt'],
  ['filename*0="lo"; filename*1="ng"', 'long'],
  ['filename="dir\\"', ''],
  ['filename="27" screen.pdf"', '27" screen.pdf'],
  ['filename="a "b"; c.pdf"; size=3', 'a "b"; c.pdf'],
  ['filename="good.jpg"; filename*=é.jpg', 'good.jpg'],
  [`filename="good.jpg"; filename*=utf-8''%E9.jpg`, 'good.jpg'],
  [`filename="good.jpg"; filename*=klingon''a"b.jpg`, 'good.jpg'],
  ['filename="=?utf-8?B?w7/Dvy50eHQ=?="', 'ÿÿ.txt'],
  ['filename="=?iso-8859-1?Q?=E9_a?= =?iso-8859-1?Q?.txt?="', 'é a.txt'],
  ['filename="=?not a word"', '=?not a word'],
  ['filename=".."', ''],
  ['filename=""', ''],
])('%s names the file %j', async (parameter, filename) => {
  expect(await summaryFrom(formOf(field('f', 'x', `; ${parameter}`)))).toEqual([['f', filename, 'x']])
})

test.each([
  ['another type', CLEAN, 'is not multipart', 'application/json'],
  ['no boundary', CLEAN, 'no boundary', 'multipart/form-data'],
  ['another boundary', CLEAN, 'no line with the boundary', 'multipart/form-data; boundary=other'],
  ['an indented first boundary', `  ${CLEAN}`, 'ahead of its first boundary'],
  ['mixed line ends', CLEAN.replace('1\r\n--edge\r\n', '1\r\n--edge\n'), 'different line ends'],
  ['a second form behind it', CLEAN + CLEAN, 'after its closing boundary'],
  ['endless padding', `--edge${' '.repeat(2000)}`, 'spaces after a boundary'],
  ['no empty line', CLEAN.replace('"\r\n\r\n', '"\r\n'), 'no header'],
  ['no name', formOf(['Content-Type: text/plain', 'secret']), 'has no name'],
  ['a name twice', formOf(field('a', 'secret', '; name="secret"')), 'each parameter once'],
  ['no semicolon', formOf(field('a', '', ' filename="secret"')), 'cannot be read'],
  ['a filename* alone that cannot be read', formOf(field('a', '', '; filename*=secret')), 'RFC 8187'],
  ['a NUL after its end', `${CLEAN.trimEnd()}\0`, 'after its closing boundary'],
  ['text after its end', `${CLEAN.trimEnd()}secret\r\n`, 'after its closing boundary'],
  ['bytes and no head', '--edge\r\n\r\nsecret\r\n--edge--', 'has no name'],
  ['two dispositions', formOf(field('a', '', '\r\nContent-Disposition: secret')), 'twice'],
  ['base64', formOf(field('a', 'aGk=', '\r\nContent-Transfer-Encoding: Base64')), 'Content-Transfer-Encoding'],
  [
    'quoted-printable',
    formOf(field('a', 'h=69', '\r\nContent-Transfer-Encoding: quoted-printable')),
    'quoted-printable',
  ],
  ['a name in no known charset', Buffer.from(CLEAN.replace('"f"', '"secret\xe9"'), 'latin1'), 'unknown charset'],
])('a form with %s is refused, with the cause', async (_name, text, cause, type = TYPE) => {
  for (const pieces of [text, bytewise(text)]) {
    const error = await summaryFrom(pieces, type).catch((thrown) => thrown)
    expect(error).toMatchObject({ code: 'BODY_INVALID_FORM', statusCode: 400, message: expect.stringContaining(cause) })
    expect(error.message).not.toContain('secret')
  }
})

test.each([
  ['gbk', '中文.txt', '%D6%D0%CE%C4.txt'],
  ['latin1', 'café.txt', 'caf%E9.txt'],
  ['shift_jis', '表.txt', '%95%5C.txt'],
])('a filename in %s with no label keeps its file', async (charset, name, filename) => {
  const bytes = formOf(file('f', name, 'x').map((text) => iconv.encode(text, charset)))
  expect(await summaryFrom(bytes)).toEqual([['f', filename, 'x']])
})

test('the empty form of .NET has no parts', async () => {
  for (const text of ['--edge\r\n\r\n--edge--\r\n', bytewise('--edge\r\n\r\n--edge--\r\n')]) {
    expect(await summaryFrom(text)).toEqual([])
  }
})

test('a part with no filename is a file if its type is plainly that of one', async () => {
  const typed = (type) => field('a', '1', `\r\nContent-Type: ${type}`)
  const types = ['application/octet-stream', 'image/png', 'text/html', 'application/json', 'text/plain']
  const content = cached(formOf(...types.map(typed)), { type: TYPE })
  expect((await summaryOf(content)).map(([, filename]) => filename)).toEqual(['', '', undefined, undefined, undefined])
  expect((await content.files('a')).map(({ type, filename }) => [type, filename])).toEqual(
    types.slice(0, 3).map((type) => [type, '']),
  )
})

test('a fault of text or JSON names its part, with advice that works there', async () => {
  const content = cached(formOf(field('a', '{"a":}'), file('f', 'a.gz', gzipSync('a'))), { type: TYPE })
  const [json, zipped] = await collect(content.parts())
  await expect(json.content.json()).rejects.toMatchObject({
    index: 0,
    message: expect.stringMatching(/^The part at index 0 is not valid JSON/),
  })
  for (const reading of [() => zipped.content.text(), () => collect(zipped.content.reader().lines())]) {
    await expect(reading()).rejects.toThrow(/^The part at index 1 .* gzip. Unpack it before you attach it.$/)
  }
})

describe('files()', () => {
  const names = async (content, name) => (await content.files(name)).map(({ filename }) => filename).join('')

  test('gives every file of a name, with or without brackets, in the order of their indexes', async () => {
    const files = { a: 'p', d: 'p[10]', c: 'p[]', b: 'p[9]', x: 'px', y: 'p[a]' }
    const content = cached(
      formOf(field('p', 't'), ...Object.entries(files).map(([filename, name]) => file(name, filename, '1'))),
      { type: TYPE },
    )
    expect([await names(content, 'p'), await names(content, 'p[]'), await names(content, 'q')]).toEqual([
      'abcd',
      'c',
      '',
    ])
    expect((await content.file('p[9]')).filename).toBe('b')
  })

  test('finds none in a URL-encoded form, and refuses what is no form', async () => {
    expect(await cached('p=1', { type: 'application/x-www-form-urlencoded' }).files('p')).toEqual([])
    expect(await outcome(cached('{}', { type: 'application/json' }).files('p'))).toBe('BODY_INVALID_FORM')
  })

  test('reads a form once for a thousand calls, even if they overlap', async () => {
    const all = Array.from({ length: 1000 }, (_, index) => `f${index}`)
    const content = cached(formOf(...all.map((name) => file(name, name, name))), { type: TYPE })
    const passes = vi.spyOn(MultipartScanner.prototype, 'nextHead')
    const found = await Promise.all(all.map((name) => content.file(name)))
    for (const name of all) await content.files(name)
    expect([found.map(({ filename }) => filename), passes.mock.calls.length]).toEqual([all, 1001])
    passes.mockRestore()
  })

  test('has a limit, in a form with too many parts to list', async () => {
    const content = cached(formOf(...Array(5001).fill(file('p', 'a', '')), file('q', 'b', '')), { type: TYPE })
    expect([await names(content, 'q'), (await content.file('p')).filename]).toEqual(['b', 'a'])
    await expect(content.files('p')).rejects.toMatchObject({ code: 'BODY_TOO_LARGE', limit: 5000 })
  })
})

test('a part may have no headers or no content, and another multipart body inside', async () => {
  const inner = '--edge2\r\n\r\nin\r\n--edge2--'
  const text = `--edge\r\n\r\n--edge\r\nX-A: 1\r\nx-a: 2\r\nContent-Type: Multipart/Mixed; boundary=edge2\r\n\r\n${inner}\r\n--edge--`
  const [bare, outer] = await collect(cached(text, { type: 'multipart/mixed; boundary=edge' }).parts())
  expect([bare.name, bare.type, bare.content.size, outer.headers['x-a']]).toEqual([undefined, 'text/plain', 0, '1, 2'])
  expect(await summaryOf(outer.content)).toEqual([[undefined, undefined, 'in']])
})

test('a compressed form gives its parts', async () => {
  expect(await summaryOf(cached(gzipSync(CLEAN), { type: TYPE, encoding: 'gzip' }))).toEqual(PARTS)
})

test('a download gives its parts, and a form that is cut short blames the upstream', async () => {
  const url = await serveUpstream((request, response) =>
    response.writeHead(200, { 'content-type': TYPE }).end(request.url === '/cut' ? CLEAN.slice(0, -12) : CLEAN),
  )
  const partsAt = async (path) => {
    const { content } = await download(url + path)
    return summaryOf(content).finally(() => content.release())
  }
  expect(await partsAt('/')).toEqual(PARTS)
  await expect(partsAt('/cut')).rejects.toMatchObject({ code: 'BODY_TRUNCATED', statusCode: 502 })
})

test("_charset_ counts for names and fields, and a part's own label wins", async () => {
  const sjis = (text) => iconv.encode(text, 'shift_jis')
  const bytes = formOf(
    field('_charset_', 'Shift_JIS'),
    field('表', 'ソフト').map(sjis),
    field('b', 'é', '\r\nContent-Type: text/plain; charset=utf-8'),
  )
  const parts = await collect(cached(bytes, { type: TYPE }).parts())
  expect([parts[1].name, await parts[1].content.text(), await parts[2].content.text()]).toEqual(['表', 'ソフト', 'é'])
})

describe.each([64 * MB, 10])('with a spool threshold of %i,', (threshold) => {
  test('a part is a range that can be read again, in any way, for as long as its body', async () => {
    const bytes = noise(700 * KB)
    const content = cached(formOf(field('j', '{"a":1}'), file('f', 'f', bytes), field('z', 'z')), {
      type: TYPE,
      spool: { threshold },
    })
    const [json] = await collect(content.parts())
    const { content: part } = await content.file('f')
    const reader = part.reader()
    expect([await json.content.json(), part.size, part.raw.size]).toEqual([{ a: 1 }, bytes.length, bytes.length])
    expect([sha256(await part.bytes()), sha256(await reader.readAll())]).toEqual([sha256(bytes), sha256(bytes)])
    expect([await reader.seek(-3, 'end'), reader.remaining]).toEqual([bytes.length - 3, 3])
    expect([await reader.readAll(), await reader.readAt(bytes.length - 2, 9)]).toEqual([
      bytes.subarray(-3),
      bytes.subarray(-2),
    ])
    await part.release()
    const letGo = part.retain()
    await content.release()
    expect(await json.content.text()).toBe('{"a":1}')
    letGo()
    expect([await outcome(part.bytes()), await outcome(content.file('f'))]).toEqual(['BODY_RELEASED', 'BODY_RELEASED'])
  })
})

test('file() gives the first file of a name, and no field', async () => {
  const content = cached(formOf(field('f', 'x'), file('f', 'one', '1'), file('f', 'two', '2'), field('g', 'x')), {
    type: TYPE,
  })
  expect((await content.file('f')).filename).toBe('one')
  await expect(content.file('g')).rejects.toMatchObject({ code: 'BODY_INVALID_VALUE', path: '/g' })
})

describe('limits', () => {
  test.each([
    ['partLimit', 3],
    ['fieldLimit', 1],
    ['maxParts', 2],
  ])('%s takes %i and refuses one less, on a second pass too', async (name, most) => {
    const content = cached(CLEAN, { type: TYPE })
    expect(await summaryOf(content, { [name]: most })).toEqual(PARTS)
    await expect(summaryOf(content, { [name]: most - 1 })).rejects.toMatchObject({
      code: 'BODY_TOO_LARGE',
      limit: most - 1,
    })
  })

  test('all heads together may have 1 MiB, and 512 bytes more for each part', async () => {
    const withHeads = (count) =>
      summaryFrom(formOf(...Array(count).fill(field('a', '', `\r\nX: ${'x'.repeat(16_000)}`))))
    expect(await withHeads(67)).toHaveLength(67)
    await expect(withHeads(68)).rejects.toMatchObject({
      code: 'BODY_TOO_LARGE',
      limit: MB + 68 * 512,
      message: expect.stringContaining('all part headers'),
    })
  })

  test('a head may have 16 KiB', async () => {
    const withHead = (length) =>
      summaryFrom(formOf([`X: ${'x'.repeat(length - 5)}`, '']), 'multipart/mixed; boundary=edge')
    expect([(await withHead(16 * KB)).length, await outcome(withHead(16 * KB + 1))]).toEqual([1, 'BODY_TOO_LARGE'])
  })

  test.each([
    ['a part', `--edge\r\n${file('f', 'f', '')[0]}\r\n\r\n`, 'x'],
    ['a head', '--edge\r\n', 'a: b\r\n'],
    ['the list of parts', '', `--edge\r\n${field('a', '')[0]}\r\n\r\n\r\n`],
  ])('%s that never ends is refused quickly', async (_name, start, filling) => {
    let given = 0
    function* endless() {
      yield start
      for (; ; given += 100 * filling.length) yield filling.repeat(100)
    }
    expect(await outcome(summaryFrom(endless(), TYPE, { partLimit: '10kb' }))).toBe('BODY_TOO_LARGE')
    expect(given).toBeLessThan(100 * KB)
  })

  test('file() has none of its own', async () => {
    const parts = Array.from({ length: 30_000 }, () => field('a', ''))
    const content = cached([formOf(...parts).subarray(0, -10), formOf(file('f', 'last', 'x'))], { type: TYPE })
    expect((await content.file('f')).filename).toBe('last')
  })

  test('a file full of near-boundaries comes whole', async () => {
    const near = '\r\n--edg\r\n--edgeX\r\n--edge-\r\n--edge  x\n--edge\r\n'.repeat(40_000)
    expect(sha256((await summaryFrom(cut(formOf(file('f', 'f', near)), 65_521)))[0][2])).toBe(sha256(near))
  })

  test.each([{ maxparts: 1 }, { partLimit: 'big' }, { maxParts: -1 }])('%j throws at the call', (options) => {
    expect(() => cached('').parts(options)).toThrow(/options\./)
  })
})
