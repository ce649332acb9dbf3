import { mkdir, readdir, writeFile } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { openPage } from '../support/browser.js'
import { PDF, PNG } from '../support/files.js'
import { temporaryDirectory } from '../support/process.js'
import { snippetUnder } from '../support/readme.js'

// The app and the page of docs/show-form-errors.md, in Chromium with scripts turned off.

const GUIDE = resolve('docs/show-form-errors.md')
const [APP, PAGE] = [await snippetUnder(GUIDE, 'The app'), await snippetUnder(GUIDE, 'The page', 'html')]

const ZOD = `const file = (contentMediaType) => z.string().meta({ format: 'binary', maxLength: 5_000_000, contentMediaType })
const Product = z.object({
  name: z.string('Fill this in').min(1),
  about: z.string(),
  isNew: z.boolean().default(false),
  colours: z.array(z.enum(['red', 'green', 'blue'])).default([]),
  from: z.iso.datetime({ local: true }),
  lines: z.array(z.object({ size: z.int(), price: z.number('Enter a number').min(0, 'Enter 0 or more') })).default([]),
  photo: file('image/png, image/jpeg'),
  manual: file('application/pdf').optional(),
})
`
const withCompiler = (code, imports, compiler) =>
  `${imports}\n${code.replace('await mkdir', `app.setValidatorCompiler(${compiler})\nawait mkdir`)}`

const APPS = {
  Ajv: APP,
  TypeBox: withCompiler(
    APP,
    `import { TypeBoxValidatorCompiler } from '@fastify/type-provider-typebox'
     import { Settings } from 'typebox/system'
     Settings.Set({ maxErrors: 100 })`,
    'TypeBoxValidatorCompiler',
  ),
  Zod: withCompiler(
    APP.replace(/const Product = .*?\n}\)\n/s, ZOD),
    "import { validatorCompiler } from 'fastify-type-provider-zod'\nimport { z } from 'zod'",
    'validatorCompiler',
  ),
}

test.each(Object.keys(APPS))('under %s, a person makes five mistakes and mends them', async (validator) => {
  const path = resolve(`build/recipes/form-errors-${validator}.ts`)
  await mkdir('build/recipes', { recursive: true })
  await writeFile(path, APPS[validator])
  const [before, directory] = [process.cwd(), await temporaryDirectory()]
  process.chdir(directory)
  onTestFinished(() => process.chdir(before))
  await mkdir('views')
  await writeFile('views/product.eta', PAGE)
  const { app } = await import(path)
  const url = await app.listen({ host: '127.0.0.1', port: 0 })
  onTestFinished(() => app.close())

  const page = await openPage(`${url}/products`, { javaScriptEnabled: false })
  const input = (name) => page.locator(`[name="${name}"]`)
  const attach = (name, buffer) => input(name).setInputFiles({ name: 'a.png', mimeType: 'image/png', buffer })
  const typed = {
    name: '',
    about: '\nZoë "says"\n</textarea><i>hi',
    from: '2026-12-24T18:30',
    'lines[0][size]': '38',
    'lines[0][price]': '12,50',
    'lines[2][size]': '40',
    'lines[2][price]': '-1',
  }
  for (const [name, text] of Object.entries(typed)) await input(name).fill(text)
  await input('isNew').check()
  await input('colours').selectOption(['red', 'blue'])
  await attach('photo', Buffer.from('<html>no picture'))
  await attach('manual', Buffer.concat([PDF, Buffer.alloc(5_000_000)]))
  await page.click('button')

  const messages = {}
  await page.getByRole('alert').waitFor()
  for (const label of await page.locator('label:has(b:not(:empty))').all())
    messages[await label.locator('[name]').getAttribute('name')] = await label.locator('b').textContent()
  expect(messages).toEqual({
    name: 'Fill this in',
    'lines[0][price]': expect.stringContaining('Enter a number'),
    'lines[2][price]': 'Enter 0 or more',
    photo: expect.stringMatching(/png/i),
    manual: expect.stringMatching(/at most/),
  })
  for (const [name, text] of Object.entries(typed)) expect(await input(name).inputValue()).toBe(text)
  expect(await readdir('uploads')).toEqual([])

  for (const [name, text] of Object.entries({ name: 'Shoe', 'lines[0][price]': '12.50', 'lines[2][price]': '1' }))
    await input(name).fill(text)
  await attach('photo', PNG)
  await attach('manual', PDF)
  const [response] = await Promise.all([page.waitForResponse('**/products'), page.click('button')])
  expect((await response.json()).saved).toEqual({
    name: 'Shoe',
    about: typed.about.replaceAll('\n', '\r\n'),
    isNew: true,
    colours: ['red', 'blue'],
    from: expect.stringMatching(/^2026-12-24T18:30(?::00)?$/),
    lines: [
      { size: 38, price: 12.5 },
      { size: 40, price: 1 },
    ],
    photo: 'a.png',
    manual: 'a.png',
  })
  expect(await readdir(join(directory, 'uploads'))).toHaveLength(2)
})
