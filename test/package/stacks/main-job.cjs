// The four capabilities over a real socket, for any runtime or test runner. It throws at the first wrong answer.
const assert = require('node:assert')
const { createHash } = require('node:crypto')
const { Readable } = require('node:stream')
const { gzipSync } = require('node:zlib')

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex')
const ORDER = {
  type: 'object',
  properties: { name: { type: 'string' }, mail: { type: 'string', format: 'email' } },
  required: ['name'],
}
const TYPED = {
  type: 'object',
  properties: { ids: { type: 'array', items: { type: 'integer' } }, file: { type: 'string', format: 'binary' } },
}
const STREAMED = { config: { body: { parse: false } } }

function addRoutes(app, { Content, z }) {
  app.post('/small', { config: { body: { limit: 100 } } }, async ({ body }) => body)
  app.post('/stock', { config: { body: false } }, async ({ body }) => body)
  app.post('/chunks', STREAMED, async ({ content }) => {
    const chunks = []
    for await (const { data, last } of content.reader().chunks('1mb')) chunks.push(`${data.length}:${last}`)
    return chunks.join()
  })
  app.post('/items', STREAMED, async ({ content }) => {
    let names = ''
    for await (const { name } of content.reader().items(z.object({ name: z.string() }))) names += name
    return names
  })
  app.post('/again', async ({ body, content }) =>
    [body.name, (await content.json(ORDER)).name, sha256(await content.raw.bytes())].join(),
  )
  app.post('/form', { config: { body: { multipart: true } } }, async ({ body, content }) =>
    [body.name, sha256(await (await content.file('file')).content.bytes())].join(),
  )
  app.post('/typed', { schema: { body: TYPED }, config: { body: { form: true } } }, async ({ body, content }) => {
    for await (const row of (await content.file('file')).content.reader().csv(ORDER)) return [body.ids, row]
  })
  app.post('/frame', STREAMED, ({ content }, reply) => reply.sendPrefixed((size) => `${size}:`, content))
  app.get('/parts', (_request, reply) => reply.sendParts('a', Readable.from(['b']), new Blob(['c'])))
  app.get('/missing', (_request, reply) =>
    reply.sendPrefixed('a', require('node:fs').createReadStream('/no/such/file')),
  )
  app.get('/text', () => Content.from(Buffer.of(0x93, 0xfa), { type: 'text/plain; charset=shift_jis' }).text())
}

async function checkAnswers(url) {
  const send = async (path, body, headers = {}, chunked = false) => {
    const response = await fetch(url + path, {
      method: body === undefined ? 'GET' : 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: chunked ? new Blob([body]).stream() : body,
      duplex: 'half',
    })
    return `${response.status} ${await response.text()}`
  }
  const large = Buffer.from(JSON.stringify({ name: 'Zoë', filling: 'x'.repeat(2_500_000) }))
  const latin1 = gzipSync(Buffer.from('{"name":"Zoë"}', 'latin1'))

  for (const chunked of [false, true]) {
    assert.equal(await send('/small', '"hello"', {}, chunked), '200 hello')
    assert.match(await send('/small', `"${'x'.repeat(99)}"`, {}, chunked), /^400 .*BODY_TOO_LARGE/)
    assert.equal(
      await send('/chunks', large, {}, chunked),
      `200 1048576:false,1048576:false,${large.length - 2 ** 21}:true`,
    )
    assert.equal(await send('/again', large, {}, chunked), `200 Zoë,Zoë,${sha256(large)}`)
    assert.equal(sha256(await send('/frame', large, {}, chunked)), sha256(`200 ${large.length}:${large}`))
  }
  const labels = { 'content-type': 'application/json; charset=windows-1252', 'content-encoding': 'gzip' }
  assert.equal(await send('/again', latin1, labels), `200 Zoë,Zoë,${sha256(latin1)}`)
  assert.match(await send('/again', '{"name":1}'), /^400 .*BODY_INVALID_VALUE/)
  assert.match(await send('/again', '{"name":"a","mail":"b"}'), /^400 .*BODY_INVALID_VALUE/)
  const form = new FormData()
  form.append('file', new Blob([large]), 'a.json')
  form.append('name', 'Zoë')
  assert.equal(await (await fetch(`${url}/form`, { method: 'POST', body: form })).text(), `Zoë,${sha256(large)}`)
  const typed = new FormData()
  typed.append('ids[]', '7')
  typed.append('file', new Blob(['Name;Other\nZoë;1']), 'a.csv')
  assert.equal(await (await fetch(`${url}/typed`, { method: 'POST', body: typed })).text(), '[[7],{"name":"Zoë"}]')
  assert.equal(await send('/items', '[{"name":"a"},{"name":"b"}]'), '200 ab')
  assert.match(await send('/stock', '1', { 'content-type': 'application/x+json' }), /^415 /)
  assert.equal(await send('/parts'), '200 abc')
  assert.match(await send('/missing'), /^500 .*ENOENT/)
  assert.equal(await send('/text'), '200 日')
}

module.exports = async function mainJob({ Fastify, bodyReader, download, ...others }) {
  const app = Fastify({ forceCloseConnections: true })
  await app.register(bodyReader, { limit: '4mb', spool: { threshold: '1mb' } })
  addRoutes(app, others)
  const url = await app.listen({ host: '127.0.0.1', port: 0 })
  try {
    await checkAnswers(url)
    if (download !== undefined) {
      const { content } = await download(`${url}/parts`)
      assert.equal(await content.text(), 'abc')
      await content[Symbol.asyncDispose]()
    }
  } finally {
    await app.close()
  }
  return 'passed'
}
