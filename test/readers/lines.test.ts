import { Reader } from 'fastify-body-reader/io'
import { Type } from 'typebox'
import { afterEach, expect, test } from 'vitest'
import { collect, cut, MB, utf32 } from '../support/bytes.js'
import { cached, releaseContents } from '../support/readers.js'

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
