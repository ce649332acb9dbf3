import axios from 'axios'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { validatorCompiler } from 'fastify-type-provider-zod'
import NodeFormData from 'form-data'
import { Type } from 'typebox'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { KB, MB, MULTIPART, noise } from '../../support/bytes.js'
import { head } from '../../support/clients.js'
import { CSV, DOCX, DOCX_TYPE, JPEG, PDF, PNG, ZIP } from '../../support/files.js'
import { field, file, formOf } from '../../support/forms.js'
import { serve } from '../../support/serve.js'

const File = (rules = {}) => Type.String({ format: 'binary', ...rules })
const config = { body: { limit: '50mb', form: true } }
const labelled = (name, type, bytes, more = '; filename="a"') =>
  field(name, bytes, `${more}${type ? `\r\nContent-Type: ${type}` : ''}`)

/** The route answers with its body, and with the files of the name in its query. */
async function start(properties, options = {}) {
  const handler = async ({ body, content, query }) => {
    const files = await content.files(query.name ?? 'f')
    return {
      body,
      files: files.map(({ filename, type, headers, content }) => [
        filename,
        type,
        headers['content-type'],
        content.size,
      ]),
    }
  }
  const server = await serve((app) =>
    app.post('/', { schema: { body: Type.Object(properties) }, config, ...options }, handler),
  )
  const post = (parts, name = 'f') =>
    server.send({ path: `/?name=${encodeURIComponent(name)}`, headers: MULTIPART, body: formOf(...parts) })
  return { ...server, post }
}

describe('the bytes decide the type', () => {
  test.each([
    ['image/png, image/jpeg', PNG, 'image/png'],
    ['image/png, image/jpeg', JPEG, 'image/jpeg'],
    ['image/*', JPEG, 'image/jpeg'],
    ['application/pdf', PDF, 'application/pdf'],
    [DOCX_TYPE, DOCX, DOCX_TYPE],
    ['image/png,text/csv', CSV, 'text/csv'],
    ['text/csv', Buffer.from('BMI,age\n20,30\n'), 'text/csv'],
    ['text/csv', Buffer.from('MZ,GIF\n1,2\n'), 'text/csv'],
    ['text/csv', Buffer.from(`\ufeff${CSV}`, 'utf16le'), 'text/csv'],
    ['image/svg+xml', Buffer.from('<?xml version="1.0"?><svg/>'), 'image/svg+xml'],
    ['application/x-own', Buffer.of(1, 2, 3, 4, 5), 'application/x-own'],
    ['*/*', CSV, 'application/octet-stream'],
  ])('%s takes file %#, whatever its label', async (contentMediaType, bytes, type) => {
    const { post } = await start({ f: File({ contentMediaType }) })
    for (const label of [type, 'application/vnd.ms-excel', 'image/gif', undefined]) {
      expect((await post([labelled('f', label, bytes)])).json.files).toEqual([['a', type, label ?? null, bytes.length]])
    }
  })

  test.each([
    ['image/png', JPEG],
    ['image/png', CSV],
    ['image/png', Buffer.alloc(0)],
    ['image/*', PDF],
    ['image/*', Buffer.from('BMI,age\n20,30\n')],
    ['image/*', Buffer.from('<svg onload="a()"/>')],
    [DOCX_TYPE, ZIP],
    [DOCX_TYPE, DOCX.subarray(0, 999)],
    ['text/csv', PNG],
    ['text/csv', PDF],
    ['text/csv', DOCX],
  ])('%s refuses file %#, under that very label', async (contentMediaType, bytes) => {
    const { status, json } = await (await start({ f: File({ contentMediaType }) })).post([
      labelled('f', contentMediaType, bytes),
    ])
    expect([status, json.code, json.message]).toEqual([
      415,
      'BODY_UNSUPPORTED_TYPE',
      expect.stringContaining('The field /f '),
    ])
  })

  test('among types with no signature, the label picks', async () => {
    const { post } = await start({ f: File({ contentMediaType: 'text/csv, text/plain' }) })
    expect((await post([labelled('f', 'text/plain', CSV)])).json.files[0][1]).toBe('text/plain')
  })
})

describe('a bad part is refused before the rest of the form is sent', () => {
  const Schema = {
    f: File({ maxLength: 9 * KB, minLength: 2 }),
    list: Type.Array(File({ contentMediaType: 'image/png' }), { maxItems: 2 }),
    n: Type.Number(),
  }
  const unfinished = (part) => Buffer.concat([formOf(part).subarray(0, -12), noise(10 * KB)])
  const finished = (...parts) => formOf(...parts, field('next', '')).subarray(0, -20)

  test.each([
    ['too large', unfinished(file('f', 'a', '')), 400, 'BODY_TOO_LARGE', '/f'],
    ['too small', finished(file('f', 'a', 'x')), 400, 'BODY_INVALID_VALUE', '/f'],
    ['text for a file', unfinished(field('f', '')), 400, 'BODY_INVALID_VALUE', '/f'],
    ['text for one of many', finished(field('list[]', 'a.png')), 400, 'BODY_INVALID_VALUE', '/list'],
    [
      'a second file',
      Buffer.concat([formOf(file('f', 'a', 'xx')).subarray(0, -10), unfinished(file('f', 'b', ''))]),
      400,
      'BODY_INVALID_VALUE',
      '/f',
    ],
    [
      'one too many',
      Buffer.concat([
        formOf(file('list', 'a', PNG), file('list[7]', 'a', PNG)).subarray(0, -10),
        unfinished(file('list[]', 'b', '')),
      ]),
      400,
      'BODY_INVALID_VALUE',
      '/list',
    ],
    ['of the wrong type', finished(file('list', 'a', JPEG)), 415, 'BODY_UNSUPPORTED_TYPE', '/list'],
    ['not in the schema', unfinished(file('secret', 'a', '')), 400, 'BODY_INVALID_VALUE', 'schema lacks'],
    [
      'a Buffer that is not in the schema',
      unfinished(labelled('secret', 'application/octet-stream', '', '')),
      400,
      'BODY_INVALID_VALUE',
      'schema lacks',
    ],
    ['not to be placed', unfinished(field('n[secret]', '')), 400, 'BODY_INVALID_VALUE', '/n'],
  ])('%s', async (_name, bytes, status, code, named) => {
    const wire = await (await start(Schema)).connect()
    wire.write(Buffer.concat([Buffer.from(head('POST /', { ...MULTIPART, 'content-length': 9 * MB })), bytes]))
    await wire.until('"}')
    expect([wire.statuses, wire.text.includes(code), wire.text.includes(named), wire.text.includes('secret')]).toEqual([
      [status],
      true,
      true,
      false,
    ])
  })
})

test('empty text and an empty input are no file', async () => {
  const { post } = await start({ f: Type.Optional(File()), list: Type.Optional(Type.Array(File())) })
  expect((await post([field('f', ''), file('list', '', ''), field('list', '')])).json).toEqual({ body: {}, files: [] })
  expect((await (await start({ f: File() })).post([field('f', '')])).json.code).toBe('FST_ERR_VALIDATION')
})

test('JSON cannot bring text into the place of a file', async () => {
  const { post } = await start({
    doc: Type.Optional(Type.Object({ f: File() })),
    list: Type.Optional(Type.Array(File())),
  })
  for (const part of [field('doc', '{"f":"a.png"}'), field('doc', '{"f":null}'), field('list', '["a.png"]')]) {
    expect((await post([part])).json).toMatchObject({
      code: 'BODY_INVALID_VALUE',
      message: expect.stringContaining('in the place of a file'),
    })
  }
})

test('a file in the place of text is that text, under fieldLimit, and is no file', async () => {
  const { post } = await start(
    { f: Type.Object({ n: Type.Number() }), note: Type.String() },
    { config: { body: { form: { fieldLimit: 20 } } } },
  )
  const parts = [labelled('f', 'application/json', '{"n":1}', '; filename="blob"'), file('note', 'a.txt', 'Zoë')]
  expect((await post(parts)).json).toEqual({ body: { f: { n: 1 }, note: 'Zoë' }, files: [] })
  expect((await post([parts[0], file('note', 'a.txt', 'x'.repeat(20))])).json.code).toBe('BODY_TOO_LARGE')
})

test("axios's Buffer, which has no filename, is a file", async () => {
  const { url } = await start({ f: File({ contentMediaType: 'image/png' }), tags: Type.Array(Type.String()) })
  const { data } = await axios.post(url, axios.toFormData({ f: PNG, tags: ['a'] }, new NodeFormData()), {
    proxy: false,
  })
  expect(data).toEqual({
    body: { f: '', tags: ['a'] },
    files: [['', 'image/png', 'application/octet-stream', PNG.length]],
  })
})

test('files are found where they stand in the body, however the sender and the app spell their names', async () => {
  const { post } = await start({
    f: Type.Array(File()),
    'f[9]': File(),
    lines: Type.Array(Type.Object({ photo: File() })),
  })
  const parts = [
    file('f[5]', 'b', '1'),
    file('f.2', 'a', '1'),
    file('f[9]', 'own', '1'),
    file('lines[7].photo', 'c', '1'),
  ]
  const namesOf = async (name) => (await post(parts, name)).json.files.map(([filename]) => filename)
  expect((await post(parts)).json.body).toEqual({ f: ['a', 'b'], 'f[9]': 'own', lines: [{ photo: 'c' }] })
  expect(await Promise.all(['f', 'f[]', 'f[1]', 'f[9]', 'lines[0][photo]', 'other'].map(namesOf))).toEqual([
    ['a', 'b'],
    ['a', 'b'],
    ['b'],
    ['own'],
    ['c'],
    [],
  ])
})

test.each([
  ['Ajv', { schema: { body: Type.Object({ f: File({ minLength: 5, maxLength: 8 }) }) } }],
  [
    'Zod',
    { schema: { body: z.object({ f: z.string().min(5).max(8).meta({ format: 'binary' }) }) }, validatorCompiler },
  ],
])('under %s, the lengths are of the bytes and not of the filename', async (_name, options) => {
  const { post } = await start({}, options)
  for (const name of ['a', 'a long name.txt'])
    expect((await post([file('f', name, '123456')])).json.body).toEqual({ f: name })
  expect([
    (await post([file('f', 'sixsix', '1')])).status,
    (await post([file('f', 'sixsix', '123456789')])).status,
  ]).toEqual([400, 400])
})

test('a union of a file and a plain string takes either', async () => {
  const { post } = await start({ f: Type.Union([File({ maxLength: 3 }), Type.String()]) })
  expect((await post([field('f', 'https://a')])).json).toEqual({ body: { f: 'https://a' }, files: [] })
  expect([
    (await post([file('f', 'a', '123')])).json.files.length,
    (await post([file('f', 'a', '1234')])).status,
  ]).toEqual([1, 400])
})

test.each([
  [Type.Object({ f: File({ pattern: 'png$' }) }), '"pattern"'],
  [Type.Object({ f: File({ default: 'a' }) }), '"default"'],
  [Type.Object({ f: File({ contentEncoding: 'base64' }) }), '"contentEncoding"'],
  [Type.Object({ f: File({ contentMediaType: 'png' }) }), 'contentMediaType of /f'],
  [Type.Object({ f: Type.Array(File(), { uniqueItems: true }) }), '"uniqueItems"'],
  [Type.Object({ f: Type.Union([File({ maxLength: 1 }), File()]) }), 'union'],
  [Type.Object({ f: Type.Union([File(), Type.String({ format: 'uri' })]) }), 'union'],
  [
    JSON.parse(
      '{"type":"object","if":{"required":["a"]},"then":{"properties":{"f":{"type":"string","format":"binary"}}}}',
    ),
    'condition',
  ],
  [z.object({ f: z.file() }), 'z.file()'],
])('schema %# would mislead, and stops start-up', async (body, named) => {
  const app = await Fastify().register(bodyReader)
  app.post('/a', { schema: { body }, config, validatorCompiler: () => () => true }, () => '')
  await expect(app.ready()).rejects.toMatchObject({ name: 'TypeError', message: expect.stringMatching(/POST \/a/) })
  await expect(app.ready()).rejects.toThrow(named)
})

test.each([
  [{}, 15 * MB, 0],
  [{}, 17 * MB, 1],
  [{ threshold: '1mb' }, 2 * MB, 1],
  [{ memory: '4mb' }, 5 * MB, 1],
])('under a spool of %j, a form of %i bytes takes %i files', async (spool, size, files) => {
  const { send } = await serve((app) => app.post('/', { config }, async () => app.bodyReader.stats().openFiles), {
    plugin: { spool },
  })
  expect((await send({ headers: MULTIPART, body: formOf(file('f', 'a', noise(size))) })).json).toBe(files)
})
