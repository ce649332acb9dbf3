import zlib from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { utf32 } from '../../support/bytes.js'
import { JSON_TYPE } from '../../support/clients.js'
import { serve } from '../../support/serve.js'

const around = (...bytes: number[]) => Buffer.concat([Buffer.from('{"n":"'), Buffer.of(...bytes), Buffer.from('"}')])
const TEXT = '{"n":"Zoë 😀"}'
const MARKED = `\ufeff${TEXT}`

/** A name, the bytes, the parameters of the Content-Type, the Content-Encoding, and the value of `n`. */
const FORMS = [
  ['UTF-8', Buffer.from(TEXT)],
  ['UTF-8 with a mark', Buffer.from(MARKED)],
  ['a mark that contradicts the charset', Buffer.from(MARKED), '; charset=latin1'],
  ['UTF-16LE with a mark', Buffer.from(MARKED, 'utf16le')],
  ['UTF-16BE with a mark', Buffer.from(MARKED, 'utf16le').swap16()],
  ['UTF-16 declared', Buffer.from(TEXT, 'utf16le'), '; charset=UTF-16'],
  ['UTF-32LE with a mark', utf32(MARKED, 'LE')],
  ['UTF-32BE with a mark', utf32(MARKED, 'BE')],
  ['Latin-1', around(0x5a, 0x6f, 0xeb), ';charset=ISO-8859-1', undefined, 'Zoë'],
  ['Windows-1252', around(0x80), '; CHARSET="Windows-1252"', undefined, '€'],
  ['Shift_JIS', around(0x93, 0xfa, 0x95, 0x5c), '; charset=shift_JIS', undefined, '日表'],
  ['GBK', around(0xd6, 0xd0), '; charset="gbk"', undefined, '中'],
  ['gzip', zlib.gzipSync(TEXT), '', 'GZIP'],
  ['deflate under br', zlib.brotliCompressSync(zlib.deflateSync(MARKED)), '', 'deflate, br'],
  ...(zlib.zstdCompressSync ? [['zstd', zlib.zstdCompressSync(TEXT), '', 'zstd']] : []),
]

const echo = (app) =>
  app.post('/', async ({ body, content }) => ({
    body,
    again: await content.json(),
    raw: (await content.raw.bytes()).toString('hex'),
  }))

describe.each(['application/json', 'Application/JSON', 'application/problem+json', 'text/plain'])('%s', (type) => {
  test.each(FORMS)(
    'in %s gives the clean result',
    async (_name, body, parameters = '', encoding = undefined, n = 'Zoë 😀') => {
      const { send } = await serve(echo)
      const headers = { 'content-type': type + parameters, ...(encoding && { 'content-encoding': encoding }) }
      for (const chunked of [false, 1]) {
        expect((await send({ headers, body, chunked })).json).toEqual({
          body: type === 'text/plain' ? JSON.stringify({ n }) : { n },
          again: { n },
          raw: body.toString('hex'),
        })
      }
    },
  )
})

test('Latin-1 with no charset is refused with its offset and the remedy', async () => {
  const { send, logs } = await serve(echo)
  const { status, json } = await send({ headers: JSON_TYPE, body: Buffer.from('{"n":"Zoë"}', 'latin1') })
  expect([status, json.code]).toEqual([400, 'BODY_INVALID_TEXT'])
  expect(json.message).toMatch(/offset 8.*declare the charset/)
  expect(logs).toEqual([expect.objectContaining({ code: 'BODY_INVALID_TEXT', offset: 8 })])
})

test.each([
  [{ 'content-type': 'text/plain; charset=utf-7' }, 415, 'BODY_UNSUPPORTED_CHARSET'],
  [{ 'content-type': 'text/plain; charset=base64' }, 415, 'BODY_UNSUPPORTED_CHARSET'],
  [{ ...JSON_TYPE, 'content-encoding': 'lzma' }, 415, 'BODY_UNSUPPORTED_ENCODING'],
  [{ ...JSON_TYPE, 'content-encoding': 'gzip' }, 400, 'BODY_INVALID_ENCODING'],
])('plain JSON labelled %j gives %i %s', async (headers, status, code) => {
  const { send } = await serve(echo)
  const answer = await send({ headers, body: '{}' })
  expect([answer.status, answer.json.code, 'accept-encoding' in answer.headers]).toEqual([
    status,
    code,
    code === 'BODY_UNSUPPORTED_ENCODING',
  ])
})
