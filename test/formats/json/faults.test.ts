import { gzipSync } from 'node:zlib'
import { Type } from 'typebox'
import { afterEach, expect, test } from 'vitest'
import { collect, cut } from '../../support/bytes.js'
import { JSON_TYPE } from '../../support/clients.js'
import { cached, releaseContents } from '../../support/readers.js'
import { serve } from '../../support/serve.js'

afterEach(releaseContents)

const failure = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  )
const utf16 = (text) => Buffer.from(text, 'utf16le')

const KINDS = [
  ['NDJSON', '{"secret":1}\n{"secret":2}\n', /line 2, column 1: .*NDJSON.*ndjson\(\)/],
  ['NDJSON from an old Mac', '{"secret":1}\r{"secret":2}\r', /line 2, column 1: .*NDJSON/],
  ['a trailing comma', '{\r\n "é": ["secret",]\r\n}', /line 2, column 17: .*trailing comma\. Remove/],
  ['a trailing comma in an object', '{"secret":1,}', /line 1, column 13: .*trailing comma/],
  ['a comment', '{\n // secret\n}', /line 2, column 2: .*comment/],
  ['single quotes', "{'secret':1}", /line 1, column 2: .*double quotes/],
  ['NaN', '{"secret":NaN}', /line 1, column 11: .*NaN/],
  ['a Markdown fence', '```json\n"secret"\n```', /line 1, column 1: .*Markdown/],
  ['XML', '<secret/>', /line 1, column 1: .*XML/],
  ['gzip', gzipSync('"secret"'), /line 1, column 1: .*gzip.*Content-Encoding: gzip/],
  ['UTF-16LE', utf16('{"secret":1}'), /line 1, column 2: .*UTF-16.*charset=/],
  ['UTF-16BE', utf16('{"secret":1}').swap16(), /line 1, column 1: .*UTF-16/],
  ['UTF-16 that is not ASCII', utf16('{"secret":"é"}'), /line 1, column 1: .*UTF-16/],
]

test.each([
  ...KINDS,
  ['a cut', '{"secret":[1,\n2', /line 2, column 2: it ends before/],
  ['any other fault', '[1,\n secret]', /line 2, column 2\. Correct its syntax/],
])('json() names %s, with its place, and quotes nothing', async (_name, body, message) => {
  const error = await failure(cached(body).json())
  expect(error).toMatchObject({ statusCode: 400, message: expect.stringMatching(message) })
  expect(error.message).toContain(`line ${error.line}, column ${error.column}`)
  expect(error.stack).not.toContain('secret')
})

test.each(KINDS)('so does the parser, for %s', async (_name, body, message) => {
  const { send } = await serve((app) => app.post('/', async () => 'ok'))
  expect((await send({ headers: JSON_TYPE, body })).json).toMatchObject({
    statusCode: 400,
    message: expect.stringMatching(message),
  })
})

test.each([
  ['[\n  {"a": 1},\n  {"a": 2}\n]', undefined],
  ['[{"a":1},\n{"a":2}]', undefined],
  ['[{"a":1},{"a":2}]', Type.Object({})],
  [`[${'{"a":1},'.repeat(20)}{}]`, undefined],
])('ndjson() says that %j is an array', async (text, schema) => {
  const { message, line } = await failure(collect(cached(text).reader().ndjson(schema, { limit: 99 })))
  expect([line, message]).toEqual([1, expect.stringMatching(/JSON array.*Send NDJSON/)])
})

test.each([
  ['gzip', gzipSync('a=1'), undefined],
  ['gzip', gzipSync('a=1'), 'text/plain; charset=latin1'],
  ['ZIP', Buffer.from('PK\x03\x04 sheet'), undefined],
  ['UTF-16', utf16('a=1\r\nb=2\r\n'), undefined],
  ['UTF-16', utf16('имя=1').swap16(), 'text/plain; charset=utf-8'],
])('every way of reading text names unlabelled %s', async (kind, bytes, type) => {
  const content = cached(cut(bytes, 1), { type })
  for (const read of [() => collect(content.reader().lines()), () => content.text(), () => content.form()]) {
    expect(await failure(read())).toMatchObject({ code: 'BODY_INVALID_TEXT', message: expect.stringContaining(kind) })
  }
})
