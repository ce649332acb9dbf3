import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import swagger from '@fastify/swagger'
import swaggerUi from '@fastify/swagger-ui'
import { Type } from 'typebox'
import { describe, expect, test } from 'vitest'
import { openPage } from '../support/browser.js'
import { hashAll, MB, noise, sha256 } from '../support/bytes.js'
import { JPEG, PNG } from '../support/files.js'
import { temporaryDirectory } from '../support/process.js'
import { runSnippet } from '../support/readme.js'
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

describe('under form,', () => {
  const Photo = Type.String({ format: 'binary', contentMediaType: 'image/png, image/jpeg' })
  const Listing = Type.Object({
    title: Type.String(),
    price: Type.Optional(Type.Number()),
    isNew: Type.Boolean({ default: false }),
    isSold: Type.Boolean({ default: false }),
    tags: Type.Array(Type.String()),
    address: Type.Object({ city: Type.String() }),
    photos: Type.Optional(Type.Array(Photo)),
    cover: Type.Optional(Photo),
  })
  const FIELDS = { title: 'Zoë', isNew: true, isSold: false, tags: ['a', 'b,c'], address: { city: 'Oslo' } }
  const WITH_PHOTOS = { ...FIELDS, photos: ['a.png', 'b.jpg'], types: ['image/png', 'image/jpeg'] }
  const PICTURES = [
    { name: 'a.png', mimeType: 'image/png', buffer: PNG },
    { name: 'b.jpg', mimeType: 'text/plain', buffer: JPEG },
  ]
  const html = (enctype) => `<meta charset="utf-8"><form method="post" enctype="${enctype}" action="/listings">
    <input name="title" value="Zoë"><input name="price" type="number"><input name="address[city]" value="Oslo">
    <input name="isNew" type="hidden" value="0"><input name="isNew" type="checkbox" checked><input name="isSold" type="checkbox">
    <select name="tags" multiple><option selected>a<option>x<option selected>b,c</select>
    <input name="photos" type="file" multiple><input name="cover" type="file"><button>Send</button></form>`

  const start = (before = () => {}) =>
    serve(async (app) => {
      await before(app)
      const options = { schema: { consumes: ['multipart/form-data'], body: Listing }, config: { body: { form: true } } }
      app.post('/listings', options, async ({ body, content }) => ({
        ...body,
        types: (await content.files('photos')).map(({ type }) => type),
      }))
      app.get('/', { schema: { hide: true } }, ({ query }, reply) => reply.type('text/html').send(html(query.enctype)))
    })

  test.each([
    ['multipart/form-data', PICTURES, WITH_PHOTOS],
    ['application/x-www-form-urlencoded', [], { ...FIELDS, types: [] }],
  ])("Chromium's plain form of %s becomes its value", async (enctype, files, value) => {
    const page = await openPage(`${(await start()).url}/?enctype=${enctype}`)
    await page.locator('[name=photos]').setInputFiles(files)
    await page.getByRole('button', { name: 'Send' }).click()
    expect(JSON.parse(await page.locator('pre').textContent())).toEqual(value)
  })

  test("curl's form does, in both encodings", async () => {
    const [{ url }, dir] = [await start(), await temporaryDirectory()]
    for (const { name, buffer } of PICTURES) await writeFile(join(dir, name), buffer)
    const fields = ['title=Zoë', 'isNew=yes', 'tags[]=a', 'tags[]=b,c', 'address={"city":"Oslo"}']
    const post = async (...flags) =>
      JSON.parse(await run('curl', ['-sS', '--noproxy', '*', ...flags, `${url}/listings`], dir))
    expect(
      await post(...fields.flatMap((one) => ['--form-string', one]), '-F', 'photos=@a.png', '-F', 'photos=@b.jpg'),
    ).toEqual(WITH_PHOTOS)
    expect(await post(...fields.flatMap((one) => ['--data-urlencode', one]))).toEqual({ ...FIELDS, types: [] })
  })

  test('"Try it out" in Swagger UI does, with the recipe for arrays', async () => {
    const { url } = await start(async (app) => {
      await runSnippet('take-a-form', 'Arrays in Swagger UI', { app })
      await app.register(swaggerUi, { uiConfig: { docExpansion: 'full', tryItOutEnabled: true } })
    })
    const page = await openPage(`${url}/documentation`)
    const row = (name) => page.locator(`tr[data-property-name="${name}"]`)
    const fillItems = async (name, values, fill) => {
      await row(name)
        .getByRole('button', { name: /Add .*item/ })
        .waitFor()
      while ((await row(name).locator('.json-schema-form-item').count()) < values.length)
        await row(name)
          .getByRole('button', { name: /Add .*item/ })
          .click()
      for (const [index, value] of values.entries())
        await fill(row(name).locator('.json-schema-form-item input').nth(index), value)
    }
    await row('title').locator('input[type=text]').fill('Zoë')
    await row('price').locator('input[type=text]').fill('')
    await row('isNew').locator('select').selectOption('true')
    await row('address').locator('textarea').fill('{"city":"Oslo"}')
    await fillItems('tags', FIELDS.tags, (input, value) => input.fill(value))
    await fillItems('photos', PICTURES, (input, value) => input.setInputFiles(value))
    // Swagger UI takes an input's value only after a pause.
    await expect
      .poll(
        async () => {
          const [response] = await Promise.all([
            page.waitForResponse('**/listings'),
            page.getByRole('button', { name: 'Execute' }).click(),
          ])
          return response.json()
        },
        { timeout: 10_000, interval: 500 },
      )
      .toEqual(WITH_PHOTOS)
  })
})
