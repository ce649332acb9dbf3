import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import swagger from '@fastify/swagger'
import swaggerUi from '@fastify/swagger-ui'
import { Type } from 'typebox'
import { describe, expect, test } from 'vitest'
import { openPage } from '../support/browser.js'
import { hashAll, MB, noise, sha256 } from '../support/bytes.js'
import { temporaryDirectory } from '../support/process.js'
import { serve } from '../support/serve.js'
import { run } from '../support/shell.js'

const [NAME, BYTES] = ['日本 "a".bin', noise(3 * MB)]
const FIELD = ['name', null, sha256('Zoë')]
const FILE = ['files', NAME, sha256(BYTES)]
const PAGE = `<meta charset="utf-8"><form method="post" enctype="multipart/form-data" action="/"><input name="name" value="Zoë">
  <input type="file" name="empty"><input type="file" name="files" multiple><button>Send</button></form>`

describe.each([{ multipart: true }, { parse: false }])('under %j,', (body) => {
  async function receive(protocol = 'http1') {
    const path = join(await temporaryDirectory(), NAME)
    await writeFile(path, BYTES)
    const handler = async ({ content }) => {
      const parts = []
      for await (const part of content.parts()) parts.push([part.name, part.filename, await hashAll(part.content)])
      return parts
    }
    const setup = (app) =>
      app.post('/', { config: { body } }, handler).get('/', (_request, reply) => reply.type('text/html').send(PAGE))
    return { path, ...(await serve(setup, { protocol, plugin: { limit: '9mb' } })) }
  }

  test.each([
    ['http1', []],
    ['http1', ['--form-escape', '--header', 'transfer-encoding: chunked']],
    ['http2', ['--http2-prior-knowledge']],
  ])("curl's form is read over %s, with %j", async (protocol, flags) => {
    const { url, path } = await receive(protocol)
    const answer = await run('curl', ['-sS', '--noproxy', '*', ...flags, '-F', 'name=Zoë', '-F', `files=@${path}`, url])
    expect(JSON.parse(answer)).toEqual([FIELD, FILE])
  })

  test("Node's FormData is read, from fetch and from inject", async () => {
    const { url, app } = await receive()
    const form = new FormData()
    form.append('name', 'Zoë')
    form.append('files', new Blob([BYTES]), NAME)
    expect(await (await fetch(url, { method: 'POST', body: form })).json()).toEqual([FIELD, FILE])
    expect((await app.inject({ method: 'POST', url: '/', body: form })).json()).toEqual([FIELD, FILE])
  })

  test("Python's form is read", async () => {
    const { url, path } = await receive()
    expect(JSON.parse(await run('python3', ['test/system/form.py', url, path]))).toEqual([FIELD, FILE])
  })

  test("Chromium's FormData and plain form are read, with an empty input and two files under one name", async () => {
    const page = await openPage((await receive()).url)
    const files = [NAME, 'empty.txt'].map((name) => ({
      name,
      mimeType: 'a/b',
      buffer: name === NAME ? BYTES : Buffer.alloc(0),
    }))
    await page.locator('[name=files]').setInputFiles(files)
    const expected = [FIELD, FILE, ['files', 'empty.txt', sha256('')]]
    expect(
      await page.evaluate(async () =>
        (await fetch('/', { method: 'POST', body: new FormData(document.forms[0]) })).json(),
      ),
    ).toEqual(expected)
    await page.getByRole('button', { name: 'Send' }).click()
    expect(JSON.parse(await page.locator('pre').textContent())).toEqual(expected)
  })
})

test('Swagger UI shows a file picker, and its form is taken', async () => {
  const body = Type.Object({ photo: Type.String({ format: 'binary' }) })
  const { url } = await serve(async (app) => {
    await app
      .register(swagger, { openapi: {} })
      .register(swaggerUi, { uiConfig: { docExpansion: 'full', tryItOutEnabled: true } })
    const options = { schema: { consumes: ['multipart/form-data'], body }, config: { body: { multipart: true } } }
    app.post('/profile', options, async ({ content }) => (await content.file('photo')).content.text())
  })
  const page = await openPage(`${url}/documentation`)
  await page
    .locator('input[type=file]')
    .setInputFiles({ name: 'a.png', mimeType: 'image/png', buffer: Buffer.from('pixels') })
  const [response] = await Promise.all([
    page.waitForResponse('**/profile'),
    page.getByRole('button', { name: 'Execute' }).click(),
  ])
  expect(await response.text()).toBe('pixels')
})
