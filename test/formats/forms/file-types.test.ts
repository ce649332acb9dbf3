import { gzipSync } from 'node:zlib'
import { strToU8, zipSync } from 'fflate'
import { Type } from 'typebox'
import { expect, test } from 'vitest'
import { MB, MULTIPART, noise } from '../../support/bytes.js'
import { DOCX_TYPE, JPEG, PDF, PNG, ZIP } from '../../support/files.js'
import { field, file, formOf } from '../../support/forms.js'
import { serve } from '../../support/serve.js'

/** The route answers with the type of its file. */
async function start(contentMediaType) {
  const body = Type.Object({ f: Type.Optional(Type.String({ format: 'binary', contentMediaType })) })
  const server = await serve((app) =>
    app.post('/', { schema: { body }, config: { body: { limit: '5mb', form: true } } }, async ({ content }) => ({
      files: (await content.files('f')).map(({ type, filename }) => [type, filename]),
    })),
  )
  const post = async (...parts) => (await server.send({ headers: MULTIPART, body: formOf(...parts) })).json
  const typeOf = (bytes) => post(file('f', 'a', bytes)).then(({ files, statusCode }) => files?.[0][0] ?? statusCode)
  return { ...server, post, typeOf }
}

const HTML = '<!doctype html><html><script>alert(1)</script></html>'

test.each(
  `image/jpg image/svg+xml image/x-png image/x-own audio/mp3 audio/x-wav audio/x-mpegurl video/avi video/x-own font/own
  application/x-zip-compressed application/msword application/vnd.rar application/x-pdf application/x-gzip`.split(
    /\s+/,
  ),
)('%s admits no HTML, and the error says what the file was', async (name) => {
  const { post, typeOf } = await start(`image/png, ${name}`)
  const labelled = field('f', HTML, `; filename="a"\r\nContent-Type: ${name}`)
  expect(await post(labelled)).toMatchObject({ statusCode: 415, message: expect.stringContaining('it is text') })
  for (const bytes of [`${HTML}\0`, `\ufeff${HTML}`, Buffer.from(`\ufeff${HTML}`, 'utf16le'), `<!-- <svg> -->${HTML}`])
    expect(await typeOf(bytes)).toBe(415)
})

test.each([
  ['image/jpg', JPEG],
  ['image/pjpeg', JPEG],
  ['image/x-png', PNG],
  ['application/x-pdf', PDF],
  ['application/x-zip-compressed', ZIP],
  ['application/x-gzip', gzipSync('a')],
  ['image/svg+xml', '<?xml version="1.0"?>\n<!-- a -->\n<!DOCTYPE svg>\n<svg xmlns="http://www.w3.org/2000/svg"/>'],
  ['audio/x-mpegurl', '#EXTM3U\na.mp3\n'],
])('%s takes its own file, and no other', async (name, bytes) => {
  const { typeOf } = await start(name)
  expect([await typeOf(bytes), await typeOf(Buffer.from('GIF89a\x01\0\x01\0\0\0\0'))]).toEqual([name, 415])
})

test('a 415 names the type that was found', async () => {
  expect((await (await start('image/png')).post(file('f', 'a', PDF))).message).toContain('it is application/pdf')
})

test('a gzip file is never inflated', async () => {
  const { typeOf } = await start('application/gzip')
  const tar = Buffer.concat([Buffer.alloc(257), Buffer.from('ustar\0'), Buffer.alloc(MB)])
  const tagged = Buffer.concat([Buffer.from('ID3\x03\0\0\0\0\0\0'), gzipSync(tar)])
  expect([await typeOf(gzipSync(tar)), await typeOf(tagged)]).toEqual(['application/gzip', 415])
})

test('a docx is told from a zip by its list of types, wherever that lies', async () => {
  const types = strToU8(`<Types><Override ContentType="${DOCX_TYPE}.main+xml"/></Types>`)
  const docx = zipSync({ 'word/media/a.bin': noise(2 * MB), '[Content_Types].xml': types })
  expect(await (await start(DOCX_TYPE)).typeOf(Buffer.from(docx))).toBe(DOCX_TYPE)
})

test('files that are wrapped in multipart/mixed are refused', async () => {
  const inner = '--in\r\nContent-Disposition: file; filename="a"\r\n\r\na\r\n--in--'
  const { post } = await start('*/*')
  expect(await post(field('f', inner, '\r\nContent-Type: multipart/mixed; boundary=in'))).toMatchObject({
    statusCode: 400,
    message: expect.stringContaining('multipart/mixed'),
  })
})

test('filename* may have a semicolon', async () => {
  const part = field('f', PNG, `; filename="x;y.png"; filename*=utf-8''x;y.png`)
  expect((await (await start('image/png')).post(part)).files).toEqual([['image/png', 'x;y.png']])
})

test("an empty input that Node's FormData has passed on is absent", async () => {
  const { url } = await start('image/png')
  const body = await new Response(formOf(file('f', '', '')), { headers: MULTIPART }).formData()
  body.set('f', new File([], ''))
  expect(await (await fetch(url, { method: 'POST', body })).json()).toEqual({ files: [] })
})

test("a file's name, from a form with no enctype, gets a message that names enctype", async () => {
  const { url } = await start('image/png')
  expect(await (await fetch(url, { method: 'POST', body: new URLSearchParams('f=a.png') })).text()).toContain('enctype')
})

test.each(['application/vnd.google-earth.kmz', 'application/vnd.apple.pkpass', 'model/vnd.usdz+zip'])(
  '%s is a zip, and nothing else',
  async (name) => {
    const { typeOf } = await start(name)
    expect([await typeOf(HTML), await typeOf(noise(300)), await typeOf(ZIP)]).toEqual([415, 415, name])
  },
)

test('a binary STL file is known by its size', async () => {
  const { typeOf } = await start('model/stl')
  const stl = Buffer.alloc(84 + 2 * 50)
  stl.writeUInt32LE(2, 80)
  expect([await typeOf(stl), await typeOf(stl.subarray(0, -1)), await typeOf(HTML)]).toEqual(['model/stl', 415, 415])
})
