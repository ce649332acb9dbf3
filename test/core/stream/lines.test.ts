import { PassThrough } from 'node:stream'
import fc from 'fast-check'
import { Reader } from 'fastify-body-reader/io'
import { Type } from 'typebox'
import { afterEach, expect, test } from 'vitest'
import { collect, cut, MB, utf32 } from '../../support/bytes.js'
import { cached, releaseContents } from '../../support/readers.js'

afterEach(releaseContents)

const TEXT = '{"n":"Zoë"}\r\n\r\n  \n{"n":"€"}'
const VALUES = [{ n: 'Zoë' }, { n: '€' }]

test.each([
  ['UTF-8', Buffer.from(TEXT)],
  ['UTF-8 with a mark and a final line end', Buffer.from(`\ufeff${TEXT}\n`)],
  ['UTF-16BE with a mark', Buffer.from(`\ufeff${TEXT}`, 'utf16le').swap16()],
  ['UTF-32LE with a mark', utf32(`\ufeff${TEXT}`, 'LE')],
  ['Windows-1252', Buffer.from(TEXT.replace('€', '\x80'), 'latin1'), 'application/x-ndjson; charset=windows-1252'],
])('ndjson reads %s', async (_name, bytes, type?: string) => {
  for (const size of [1, 99])
    expect(await collect(cached(cut(bytes, size), { type }).reader().ndjson())).toEqual(VALUES)
})

test.each([
  ['BODY_INVALID_JSON', '{"n":1}\n\n{"n":secret}\n'],
  ['BODY_INVALID_JSON', '{"n":1}\n\n{"n":1,"__proto__":{"secret":1}}\n'],
  ['BODY_INVALID_VALUE', '{"n":1}\n\n{"n":"secret"}\n'],
  ['BODY_INVALID_TEXT', '{"n":1}\n\n"secret\xff"\n'],
  ['BODY_TOO_LARGE', `{"n":1}\n\n"${'secret'.repeat(10)}"\n`],
])('%s names its line, after the lines before it, and quotes nothing', async (code, text) => {
  const rows = Reader.from(Buffer.from(text, 'latin1')).ndjson(Type.Object({ n: Type.Number() }), { limit: 50 })
  expect((await rows.next()).value).toEqual({ n: 1 })
  const error = await rows.next().catch((thrown) => thrown)
  expect(error).toMatchObject({ code, line: 3, message: expect.stringContaining('Line 3') })
  expect(error.stack).not.toContain('secret')
})

test.each([
  ['lines', (reader) => reader.lines().next()],
  ['ndjson', (reader) => reader.ndjson().next()],
  ['readUntil', (reader) => reader.readUntil('\r\n\r\n')],
])('%s stops reading an endless line at 1 MiB', async (_name, read) => {
  let given = 0
  function* endless() {
    for (; ; given += 100) yield 'x'.repeat(100)
  }
  await expect(read(Reader.from(endless()))).rejects.toMatchObject({ code: 'BODY_TOO_LARGE', limit: MB })
  expect(given).toBeLessThan(MB + 200)
})

test('other calls may be mixed into a loop over lines', async () => {
  const reader = Reader.from('3\nabc2\nde')
  const fields = []
  for await (const length of reader.lines()) fields.push(String(await reader.readFull(Number(length))))
  expect(fields).toEqual(['abc', 'de'])
})

test.each([
  ['a\rb\rc\r', ['a', 'b', 'c']],
  ['a\r\rb', ['a', '', 'b']],
  ['a\rb\nc\rd', ['a\rb', 'c\rd']],
  ['abc\rdef\rghi\r\njkl\nm', ['abc', 'def', 'ghi', 'jkl', 'm']],
])('under a limit of 5, the lines of %j are %j', async (text, expected) => {
  for (const size of [1, 99]) {
    expect(await collect(Reader.from(cut(Buffer.from(text), size)).lines({ limit: 5 }))).toEqual(expected)
  }
})

test.each([{ type: 'text/plain; charset=iso-8859-1' }, { charset: 'windows-1252' }])(
  'with %j, each line is UTF-8 if it can be',
  async (labels) => {
    const kinds = [Buffer.from('Zoë €'), Buffer.from('Zo\xeb \x80', 'latin1'), Buffer.from('plain')]
    const property = fc.asyncProperty(fc.array(fc.nat(2)), fc.integer({ min: 1, max: 99 }), async (picks, size) => {
      const bytes = Buffer.concat(picks.flatMap((pick) => [kinds[pick], Buffer.from('\n')]))
      const lines = await collect(cached(cut(bytes, size), labels).reader().lines())
      expect(lines).toEqual(picks.map((pick) => (pick === 2 ? 'plain' : 'Zoë €')))
    })
    await fc.assert(property, { seed: 1 })
  },
)

test('a short line does not wait for the bytes that would show a wrong kind of file', async () => {
  for (const first of ['\n', 'a\n', 'P\n', '(\n']) {
    const source = new PassThrough()
    source.write(first)
    expect((await Reader.from(source).lines().next()).value).toBe(first.trim())
  }
})
