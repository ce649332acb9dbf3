import { createHmac } from 'node:crypto'
import { existsSync } from 'node:fs'
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { basename, dirname, join, resolve } from 'node:path'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { serve } from '../support/serve.js'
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
    files: [...snippets, '../../test/docs/given.ts', '../../test/text/schema-types.ts'],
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
