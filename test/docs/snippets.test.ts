import { createHmac } from 'node:crypto'
import { existsSync } from 'node:fs'
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { basename, dirname, join, resolve } from 'node:path'
import { gzipSync } from 'node:zlib'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { noise, sha256, signal } from '../support/bytes.js'
import { JSON_TYPE } from '../support/clients.js'
import { snippetUnder } from '../support/readme.js'
import { eventually, STREAMED, serve, serveUpstream } from '../support/serve.js'
import { run } from '../support/shell.js'

const OUT = resolve('build/snippets')
const pages = ['README.md', ...(await readdir('docs')).map((name) => `docs/${name}`)]
const snippets: string[] = []

await rm(OUT, { recursive: true, force: true })
await mkdir(OUT, { recursive: true })
for (const page of pages) {
  for (const [index, [, code]] of [...(await readFile(page, 'utf8')).matchAll(/```ts\n(.*?)```/gs)].entries()) {
    snippets.push(`${basename(page, '.md')}-${index}.ts`)
    await writeFile(join(OUT, snippets.at(-1)), code)
  }
}

test('every snippet type-checks', { timeout: 180_000 }, async () => {
  const config = {
    extends: '../../tsconfig.json',
    include: [],
    files: [...snippets, '../../test/docs/given.ts', '../../test/schema/schema-types.ts'],
  }
  await writeFile(join(OUT, 'tsconfig.json'), JSON.stringify(config))
  expect(snippets.length).toBeGreaterThan(10)
  expect(await run(process.execPath, ['node_modules/typescript/bin/tsc', '--project', OUT])).toBe('')
})

test.each(snippets.filter((name) => name.startsWith('from-go')))('the assertions in %s hold', async (name) => {
  await expect(import(join(OUT, name))).resolves.toBeDefined()
})

test.each(pages)('the links in %s lead to files', async (page) => {
  const links = [...(await readFile(page, 'utf8')).matchAll(/\]\((?!https?:)([^)#]+)/g)].map(([, path]) => path)
  expect(links.filter((path) => !existsSync(join(dirname(page), path)))).toEqual([])
})

describe('the signature recipe', () => {
  const TIME = 1614265330
  const secrets = {
    github: "It's a Secret to Everybody",
    stripe: 'whsec_test',
    standard: 'whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw',
  }
  const stripe = createHmac('sha256', secrets.stripe).update(`${TIME}.{ "id": 1 }`).digest('hex')

  // The first and the last are the worked examples that GitHub and Standard Webhooks publish.
  test.each([
    [
      '/github',
      'Hello, World!',
      { 'x-hub-signature-256': 'sha256=757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17' },
      200,
    ],
    ['/stripe', '{ "id": 1 }', { 'stripe-signature': `t=${TIME},v1=00,v1=${stripe}` }, 401],
    [
      '/standard',
      '{"test": 2432232314}',
      {
        'webhook-id': 'msg_p5jXN8AQM9LWM0D4loKWxJek',
        'webhook-timestamp': `${TIME}`,
        'webhook-signature': 'v1,AAAA v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=',
      },
      401,
    ],
  ])('%s takes only what is signed', async (path, body, signed, whenOld) => {
    const { send } = await serve(async (app) => {
      vi.stubGlobal('app', app).stubGlobal('secrets', secrets).resetModules()
      await import(join(OUT, 'recipes-0.ts'))
    })
    const headers = { 'content-type': 'text/plain', ...signed }
    const old = await send({ path, headers, body })
    const clock = vi.spyOn(Date, 'now').mockReturnValue(TIME * 1000)
    onTestFinished(() => clock.mockRestore())
    const [good, changed, unsigned] = [
      await send({ path, headers, body }),
      await send({ path, headers, body: `${body} ` }),
      await send({ path, body }),
    ]
    expect([good.json, changed.status, unsigned.status, old.status]).toEqual([{ received: body }, 401, 401, whenOld])
  })
})

/** Starts a server with the recipe under a heading. */
function withRecipe(heading, routes = (_app) => {}, globals = {}) {
  return serve(async (app) => {
    const path = join(OUT, `run-${heading.replaceAll(' ', '-')}.ts`)
    await writeFile(path, await snippetUnder('docs/recipes.md', heading))
    for (const [name, value] of Object.entries({ app, ...globals })) vi.stubGlobal(name, value)
    await import(path)
    routes(app)
  })
}

test('the proxy recipe passes any body on byte for byte, and stops what its hook refuses', async () => {
  const upstream = await serveUpstream((request, response) => request.pipe(response))
  const { send } = await withRecipe('Proxies', undefined, { upstream })
  for (const type of ['text/plain', 'application/json', 'a/b; charset=x', 'nonsense']) {
    for (const labels of [{}, { 'content-encoding': 'lzma' }]) {
      const body = gzipSync(noise(999))
      expect((await send({ headers: { 'content-type': type, ...labels }, body })).body).toEqual(body)
    }
  }
  const call = (method) => send({ path: '/rpc', headers: JSON_TYPE, body: `{ "method": "${method}" }` })
  expect([(await call('ping')).text, (await call('admin.stop')).status]).toEqual(['{ "method": "ping" }', 403])
})

test('the multipart recipe takes the whole of a file over 1 MiB', async () => {
  const parts = []
  const { url } = await withRecipe('Multipart uploads', undefined, { putPart: async (data) => parts.push(data) })
  const body = new FormData()
  body.append('file', new Blob([noise(3e6)]), 'a.jpg')
  expect(await (await fetch(`${url}/photos`, { method: 'POST', body })).text()).toBe('stored')
  expect(sha256(Buffer.concat(parts))).toBe(sha256(noise(3e6)))
})

test('the recipe for each customer limits only the others', async () => {
  const { send } = await withRecipe('A limit for each customer')
  const statusOn = async (plan) =>
    (await send({ path: '/documents', headers: { ...JSON_TYPE, 'x-plan': plan }, body: `"${'x'.repeat(2e6)}"` })).status
  expect([await statusOn('pro'), await statusOn('free')]).toEqual([200, 400])
})

test("the recipe for one client bounds its open requests, and frees each one's place", async () => {
  const gate = signal()
  const handler = vi.fn(() => gate)
  const { send } = await withRecipe('One client and the disk', (app) => app.post('/', STREAMED, handler))
  const open = Array.from({ length: 4 }, () => send({ body: 'a' }))
  await eventually(() => expect(handler).toHaveBeenCalledTimes(4))
  expect((await send({ body: 'a' })).status).toBe(429)
  gate.resolve('done')
  await Promise.all(open)
  expect((await send({ body: 'a' })).text).toBe('done')
})
