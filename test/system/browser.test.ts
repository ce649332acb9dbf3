import { readdir, readFile, utimes, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { openPage } from '../support/browser.js'
import { hashAll, MB, noise, sha256, signal } from '../support/bytes.js'
import { PNG } from '../support/files.js'
import { launch, temporaryDirectory } from '../support/process.js'

/** Opens the example's page with a file chosen. */
async function choose(name: string, size: number, javaScriptEnabled = true) {
  const [{ url }, dir] = await Promise.all([launch('examples/server.ts'), temporaryDirectory()])
  const page = await openPage(url, { javaScriptEnabled })
  await writeFile(join(dir, name), noise(size))
  await page.getByLabel('File', { exact: true }).setInputFiles(join(dir, name))
  return Object.assign(page, { chosen: join(dir, name) })
}

async function throttle(page, uploadThroughput: number) {
  const network = await page.context().newCDPSession(page)
  await network.send('Network.emulateNetworkConditions', {
    offline: false,
    latency: 0,
    downloadThroughput: -1,
    uploadThroughput,
  })
}

const press = (page, name: string) => page.getByRole('button', { name, exact: true }).click()

/** Waits until a panel's output has this text, and gives all of it. */
async function outputOf(page, id: string, text: string) {
  await page.locator(`#${id} output`).filter({ hasText: text }).waitFor()
  return page.locator(`#${id} output`).textContent()
}

/** With SCREENSHOTS set to a directory, the page is also saved there. */
async function shown(page, text: string, picture: string) {
  await page.getByText(text).waitFor()
  if (process.env.SCREENSHOTS)
    await page.screenshot({ path: join(process.env.SCREENSHOTS, `${picture}.png`), fullPage: true })
  return page.locator('#limit output').textContent()
}

test('the page shows progress and then the digest, with the name as text', async () => {
  const page = await choose('<img src=x>.bin', 4 * MB)
  await throttle(page, 2 * MB)
  await page.getByRole('button', { name: 'Upload' }).click()
  await page.waitForFunction(() => {
    const { value, hidden } = document.querySelector('#limit progress')
    return !hidden && value > 0 && value < 1
  })
  expect(await shown(page, 'SHA-256', 'digest')).toBe(
    `<img src=x>.bin, 4 MiB, has this SHA-256 digest:\n${sha256(noise(4 * MB))}`,
  )
})

test('the page gives a refusal in plain words', async () => {
  const page = await choose('film.mp4', 100 * MB)
  await page.getByRole('button', { name: 'Upload' }).click()
  expect(await shown(page, 'BODY_TOO_LARGE', 'refusal')).toBe(
    'film.mp4, 100 MiB, got 400 BODY_TOO_LARGE\nThe body is larger than the limit of 8388608 bytes. Send less.',
  )
})

test.each([
  [MB, 200, sha256(noise(MB))],
  [256 * MB, 400, 'larger than the limit of 8388608 bytes'],
])('a plain form post of %i bytes shows its %i, and no error page', async (size, status, text) => {
  const page = await choose('file.bin', size, false)
  const [response] = await Promise.all([
    page.waitForResponse('**/form'),
    page.getByRole('button', { name: 'Upload' }).click(),
  ])
  await page.getByText(text).waitFor()
  expect(response.status()).toBe(status)
})

test('the browser gets the whole echo of a 32 MiB upload', async () => {
  const page = await choose('file.bin', 32 * MB)
  const size = await page.evaluate(async () => {
    const response = await fetch('frame', { method: 'POST', body: document.querySelector('#file').files[0] })
    return (await response.blob()).size
  })
  expect(size).toBe(`header:${32 * MB}\n`.length + 32 * MB)
})

test('the page sends rows and shows its totals, or its fault', async () => {
  const page = await choose('file.bin', 1)
  await page.getByRole('button', { name: 'Import' }).click()
  await shown(page, 'Rows: 2. Total: 6.5.', 'totals')
  await page.getByLabel('Rows', { exact: true }).fill('[{"name":"a","amount":1},]')
  await page.getByRole('button', { name: 'Import' }).click()
  await page.getByText('trailing comma').waitFor()
  expect(await page.locator('#totals').textContent()).toContain('line 1, column 26')
})

test("by keyboard, a gigabyte goes through while the server's memory stays flat", async () => {
  const page = await openPage((await launch('examples/server.ts')).url)
  const pressKey = async (name) => {
    while (!(await page.getByRole('button', { name }).evaluate((button) => button === document.activeElement))) {
      await page.keyboard.press('Tab')
    }
    await page.keyboard.press('Enter')
  }
  await page.getByText('at most').waitFor()
  const peak = async () => Number(/at most (\d+)/.exec(await page.locator('#memory').textContent())[1])
  const before = await peak()
  await pressKey('Make and send 1 GiB')
  await page.getByText('1024 MiB, has this').waitFor({ timeout: 120_000 })
  await pressKey('Make and send 20 MiB')
  await page
    .getByLabel('Picture')
    .setInputFiles({ name: 'lamp.png', mimeType: 'image/png', buffer: Buffer.from('text') })
  const others = ['Cut into chunks', 'Change a byte', 'Prefix it', 'Post the listing', 'Import']
  for (const name of others) await pressKey(name)
  await Promise.all([
    outputOf(page, 'chunks', 'last: true'),
    outputOf(page, 'rewind', 'BODY_INVALID_CHECKSUM'),
    outputOf(page, 'prefix', 'Read back'),
    outputOf(page, 'listing', 'Please correct'),
    outputOf(page, 'import', 'Line 4'),
  ])
  await page.evaluate(() => document.activeElement.blur())
  await shown(page, 'BODY_TOO_LARGE', 'example')

  const block = Buffer.alloc(4 * MB).map((_, index) => index % 251)
  expect(await page.locator('#large output').textContent()).toContain(await hashAll(Array(256).fill(block)))
  expect((await peak()) - before).toBeLessThan(120)
  expect(await page.locator('figcaption').textContent()).toMatch(/Sent \(dashed\): 1024 MiB.*On disk: 0 bytes/s)
})

test('the page fits a narrow screen, and the code that it shows is that of its routes', async () => {
  const page = await openPage((await launch('examples/server.ts')).url, { viewport: { width: 320, height: 900 } })
  await shown(page, 'at most', 'narrow')
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320)
  const routes = await Promise.all(
    (await readdir('examples/routes')).map((name) => readFile(`examples/routes/${name}`, 'utf8')),
  )
  const flat = (code) => code.replace(/^ +/gm, '')
  const blocks = await page.locator('section code').allTextContents()
  expect(blocks).toHaveLength(7)
  for (const block of blocks) {
    expect(block.split('\n').filter(Boolean).length).toBeLessThan(18)
    expect(flat(routes.join())).toContain(flat(block))
    expect(block).toMatch(/^app\.post\(.*\n\}\)$/ms)
  }
  expect(await page.locator('header code').textContent()).toContain('await app.register(bodyReader)')
})

test('on a link of 10 Mbit/s, the page says at once that a file is over the limit, and can cancel it', async () => {
  const page = await choose('film.mp4', 100 * MB)
  await throttle(page, 1_250_000)
  await press(page, 'Upload')
  expect(await outputOf(page, 'limit', 'over the limit')).toContain('has 100 MiB, which is over the limit of 8 MiB')
  expect(await page.locator('#limit progress').evaluate(({ value }) => value)).toBeLessThan(0.5)
  await press(page, 'Cancel')
  expect([await outputOf(page, 'limit', 'Cancelled'), await page.locator('#limit progress').isHidden()]).toEqual([
    'Cancelled.',
    true,
  ])
})

test('a file that was edited after it was chosen is said to have changed', async () => {
  const page = await choose('notes.txt', 9)
  await press(page, 'Upload')
  await outputOf(page, 'limit', 'SHA-256')
  await writeFile(page.chosen, 'other text')
  await utimes(page.chosen, 1e9, 1e9)
  await press(page, 'Upload')
  expect(await outputOf(page, 'limit', 'The file has changed')).not.toContain('connection')
})

test.each([
  [1, 'a.bin, 1 byte, has'],
  [8 * MB, 'a.bin, 8 MiB, has'],
  [8 * MB + 1, 'a.bin, 8,388,609 bytes, got 400'],
])('a size of %i makes sense', async (size, text) => {
  const page = await choose('a.bin', size)
  await press(page, 'Upload')
  expect(await outputOf(page, 'limit', 'a.bin')).toContain(text)
})

test('the name and size are those that the server has read, and a failed sample of memory is skipped', async () => {
  const page = await choose('a.bin', 1)
  const failures = [
    { status: 502, body: '<html>' },
    { status: 503, json: { statusCode: 503 } },
  ]
  await page.route('**/memory', (route) => (failures.length > 0 ? route.fulfill(failures.shift()) : route.continue()))
  await page.evaluate(() => {
    window.captions = ''
    const caption = document.querySelector('figcaption')
    new MutationObserver(() => Object.assign(window, { captions: window.captions + caption.textContent })).observe(
      caption,
      { subtree: true, childList: true },
    )
  })
  await throttle(page, 2 * MB)
  // The server takes a backslash for a folder, and a browser does not.
  await page.getByLabel('Any file').setInputFiles({ name: 'dir\\27" a.bin', mimeType: 'a/b', buffer: noise(2 * MB) })
  await press(page, 'Send it')
  expect(await outputOf(page, 'large', 'SHA-256')).toMatch(/^27" a.bin, 2 MiB, has/)
  await page.getByText('Sent (dashed): 2 MiB').waitFor()
  expect([failures, await page.evaluate(() => window.captions.includes('NaN'))]).toEqual([[], false])
})

test('an import shows exact totals, the later of two answers, and the bad rows of a CSV file', async () => {
  const page = await choose('a.bin', 1)
  const send = async (text) => {
    await page.getByLabel('Rows', { exact: true }).fill(text)
    await press(page, 'Import')
  }
  const held = signal()
  await page.route('**/import?*', (route) => held.resolve(route), { times: 1 })
  await send('{"name":"a","amount":9}')
  const first = await held
  await send(`${' '.repeat(300)}[{"name":"a","amount":1.1},{"name":"b","amount":2.2}]`)
  await outputOf(page, 'import', 'Rows: 2')
  await first.fulfill({ json: { rows: 0, total: 9, passedOver: [], bad: [] } }).catch(() => {})
  await page.evaluate(() => fetch('health'))
  expect(await page.locator('#totals').textContent()).toMatch(/^Rows: 2\. Total: 3\.3\.\n/)

  const buffer = Buffer.from('Sales\r\nName;Amount\r\nZoë;1,5\r\n<b>é;x\r\nBo;1;2\r\nAl;2\r\n', 'latin1')
  await page.getByLabel('Or a table').setInputFiles({ name: 'a.csv', mimeType: 'application/vnd.ms-excel', buffer })
  await press(page, 'Import')
  expect(await outputOf(page, 'import', 'Line 4')).toMatch(
    /^Rows: 2\. Total: 3\.5\..*Line 4, column B .*<b>é;x.*Line 5 .*Bo;1;2$/s,
  )
})

test("each of the form's mistakes is beside its input, and a good form gives its values", async () => {
  const page = await choose('a.bin', 1)
  const faults = async () => {
    await Promise.all([page.waitForResponse('**/listing'), press(page, 'Post the listing')])
    await page.locator('#listing output:not(:empty)').waitFor()
    const marked = page.locator('[aria-invalid=true]')
    return Object.fromEntries(
      await marked.evaluateAll((all) => all.map((one) => [one.name, one.nextElementSibling.textContent])),
    )
  }
  const attach = (buffer) => page.getByLabel('Picture').setInputFiles({ name: 'a.txt', mimeType: 'image/png', buffer })
  expect(await faults()).toEqual({ photo: 'Choose a picture' })
  await page.getByLabel('Title').fill('')
  await page.getByLabel('Price').fill('12,50')
  await attach(Buffer.from('text'))
  expect(await faults()).toEqual({
    title: 'Fill this in',
    price: expect.stringContaining('a number'),
    photo: 'Choose a picture',
  })
  expect(await page.getByLabel('Price').inputValue()).toBe('12,50')
  await page.getByLabel('Title').fill('Desk lamp')
  await page.getByLabel('Price').fill('19.90')
  await attach(Buffer.concat([PNG, noise(9 * MB)]))
  expect(await page.locator('#photo-error').textContent()).toBe('Choose a file of at most 5 MB')
  expect(await faults()).toEqual({ photo: 'Choose a file of at most 5 MB' })
  expect(await page.locator('#listing output').textContent()).not.toMatch(/\d/)
  await attach(PNG)
  await page.getByLabel('Used').check()
  expect(await faults()).toEqual({})
  expect(JSON.parse(await outputOf(page, 'listing', 'image/png'))).toEqual({
    title: 'Desk lamp',
    price: 19.9,
    used: true,
    photo: 'a.txt',
    type: 'image/png',
    bytes: PNG.length,
  })
})

test('the four jobs come first, in the order of the README', async () => {
  const page = await choose('a.bin', 1)
  const jobs = [...(await readFile('README.md', 'utf8')).matchAll(/^- \*\*(\w+)\*\*/gm)].map(([, name]) => name)
  const titles = await page.locator('h2').allTextContents()
  expect(titles.slice(0, 4).map((title) => title.split(':')[0])).toEqual(jobs)
  expect(await readdir('examples/routes')).toEqual(expect.arrayContaining(jobs.map((job) => `${job.toLowerCase()}.ts`)))
})

test('the last chunk says so, also when it is full or empty', async () => {
  const page = await choose('a.bin', 1)
  for (const [text, chunks] of [
    ['é'.repeat(16), 'At 0: 16 bytes, last: false\nAt 16: 16 bytes, last: true'],
    ['', 'At 0: 0 bytes, last: true'],
  ]) {
    await page.getByLabel('Text', { exact: true }).fill(text)
    await press(page, 'Cut into chunks of 16 bytes')
    expect(await outputOf(page, 'chunks', 'last')).toBe(chunks)
  }
})

test.each(['[ 1 ]', '"é"'])('%s is parsed and read again, and is refused once it is changed', async (text) => {
  const page = await choose('a.bin', 1)
  await page.getByLabel('JSON', { exact: true }).fill(text)
  await press(page, 'Parse and hash')
  expect(await outputOf(page, 'rewind', sha256(text))).toContain(`Parsed: ${text.replaceAll(' ', '')}\nRead again`)
  await press(page, 'Change a byte on the way')
  expect(await outputOf(page, 'rewind', 'Sent')).toContain('400 BODY_INVALID_CHECKSUM')
})

test('a header goes out in front of a text, which is read back as a frame', async () => {
  const page = await choose('a.bin', 1)
  await page.getByLabel('Message').fill('<b>Zoë')
  await press(page, 'Prefix it, and read it back')
  expect(await outputOf(page, 'prefix', 'Read back')).toBe(
    'The header: 00 00 00 07\nBehind it: 7 bytes\nRead back as a frame: <b>Zoë',
  )
})

test.each([375, 1280])('at %i px, the messages of a form move no button and do not scroll', async (width) => {
  const page = await openPage((await launch('examples/server.ts')).url, { viewport: { width, height: 667 } })
  const dialogs = []
  page.on('filechooser', (dialog) => dialogs.push(dialog))
  await page.getByLabel('Title').fill('')
  await page.getByLabel('Price').fill('x')
  const button = page.getByRole('button', { name: 'Post the listing' })
  await button.evaluate((element) => element.scrollIntoView({ block: 'end' }))
  const place = async () => [await button.boundingBox(), await page.evaluate(() => scrollY)]
  const before = await place()
  await button.dblclick({ delay: 100 })
  await outputOf(page, 'listing', 'Please correct')
  expect([await place(), dialogs]).toEqual([before, []])
  await shown(page, 'Please correct', `form-${width}`)
})

async function importText(page, text: string, expected: string) {
  await page.getByLabel('Rows', { exact: true }).fill(text)
  await press(page, 'Import')
  return outputOf(page, 'import', expected)
}

test("an import takes a bank's file, once the person has chosen its columns", async () => {
  const page = await choose('a.bin', 1)
  const bank =
    'Account,4711\n\nDate,Payee,Value,Balance\n1/2/26,Total Oil,"($1,204.50)",1\n1/3/26,Bo,$4.25,2\nTotal,,"($1,200.25)",\nEnd of statement'
  await importText(page, bank, 'choose its columns')
  await page.getByLabel('Name', { exact: true }).selectOption('Payee')
  await page.getByLabel('Amount', { exact: true }).selectOption('Value')
  await press(page, 'Import')
  expect(await outputOf(page, 'import', 'Rows')).toMatch(
    /^Rows: 2\. Total: -1200\.25\..*→ Total,,.*→ End of statement$/s,
  )
  await shown(page, 'Rows: 2', 'columns')
  for (const title of ['[Draft] Sales', '{Sales}']) await importText(page, `${title}\nname,amount\na,3`, 'Total: 3')
})

test('an import hides nothing: it shows both ends of what it counted, and each row that it did not', async () => {
  const page = await choose('a.bin', 1)
  const rows = ['End of month salary;10', 'TOTAL;5', 'Total Oil;1', ';4', ' ;4', 'Closing balance;16']
  expect((await importText(page, `Name;Amount\n${rows.join('\n')}`, 'Rows')).split('\n').filter(Boolean)).toEqual([
    'Rows: 3. Total: 27.',
    'First row counted: End of month salary, 10',
    'Last row counted: Closing balance, 16',
    'Passed over line 3: TOTAL, 5',
    expect.stringMatching(/^Line 5, column A .* is empty/),
    '→ ;4',
    expect.stringMatching(/^Line 6, column A/),
    '→  ;4',
  ])
})

test.each([
  ['a line above its header', 'Account;4711\nName;Debit;Amount\nAda;1;2\nBo;3;4'],
  ['a short first row', 'Name;Debit;Amount\nOpening\nAda;1;2\nBo;3;4'],
  ['titles that happen to match', 'Name;Debit;Amount\nAda;1;2\nBo;3;4'],
])('the columns of a file with %s are offered, and choosing one takes the old result away', async (_name, text) => {
  const page = await choose('a.bin', 1)
  await importText(page, text, 'Total: 6')
  await page.getByLabel('Amount', { exact: true }).selectOption('Debit')
  expect(await page.locator('#totals').textContent()).toBe('')
  await press(page, 'Import')
  await outputOf(page, 'import', 'Total: 4')
})

test.each([
  ['limit', 'File', 'Upload', 'upload'],
  ['import', 'Or a table', 'Import', 'import'],
])('in the panel %s, the answer for one file never stands beside another', async (id, label, button, path) => {
  const page = await choose('a.bin', 1)
  const pick = (name) =>
    page
      .getByLabel(label, { exact: true })
      .setInputFiles({ name, mimeType: 'text/csv', buffer: Buffer.from('name,amount\na,1') })
  await pick('one.csv')
  await press(page, button)
  await page.locator(`#${id} output:not(:empty)`).waitFor()
  await pick('two.csv')
  expect(await page.locator(`#${id} output`).textContent()).toBe('')

  const held = signal()
  await page.route(`**/${path}?*`, (route) => held.resolve(route), { times: 1 })
  await press(page, button)
  const route = await held
  await pick('three.csv')
  await route.continue().catch(() => {})
  await page.evaluate(() => fetch('health'))
  expect([await page.locator(`#${id} output`).textContent(), await page.locator(`#${id} .cancel`).isHidden()]).toEqual([
    '',
    true,
  ])
})

test('an import that stops shows how far it got, and an empty file does not stay in the way', async () => {
  const page = await choose('a.bin', 1)
  const text = await importText(page, `name,amount\na,3\n${'b,x\n'.repeat(150)}`, 'stopped')
  expect([text.includes('Rows: 1. Total: 3.'), text.match(/→ b,x/g).length]).toEqual([true, 100])
  await page.getByLabel('Or a table').setInputFiles({ name: 'a.csv', mimeType: 'text/csv', buffer: Buffer.alloc(0) })
  await press(page, 'Import')
  await outputOf(page, 'import', 'nothing to import')
  await importText(page, 'name,amount\na,4', 'Total: 4')
})

test.each([
  ['listing', 'Picture', 'Post the listing'],
  ['import', 'Or a table', 'Import'],
])('the %s shows its progress', async (id, label, button) => {
  const page = await choose('a.bin', 4 * MB)
  await throttle(page, MB)
  await page.getByLabel(label).setInputFiles(page.chosen)
  await press(page, button)
  await expect
    .poll(() => page.locator(`#${id} progress`).evaluate(({ value }) => value > 0 && value < 1), { timeout: 9000 })
    .toBe(true)
  expect(await page.locator(`#${id} progress`).isVisible()).toBe(true)
})

test.each([375, 1320])(
  'at %i px, a double click moves nothing, the chart is in sight, and the end leaves the reader alone',
  async (width) => {
    const page = await openPage((await launch('examples/server.ts')).url, { viewport: { width, height: 667 } })
    await page.getByLabel('Any file').setInputFiles({ name: 'a.bin', mimeType: 'a/b', buffer: noise(3 * MB) })
    await throttle(page, MB)
    const requests = []
    page.on('request', (request) => request.method() === 'POST' && requests.push(request.url()))
    const button = page.getByRole('button', { name: 'Send it' })
    await button.evaluate((element) => element.scrollIntoView({ block: 'end' }))
    const places = () =>
      page.locator('#large button').evaluateAll((all) => all.map((one) => one.getBoundingClientRect().toJSON()))
    const before = await places()
    await button.dblclick()
    await page.waitForFunction(() => document.querySelector('#large progress').value > 0.2)
    expect([await places(), requests.length]).toEqual([before, 1])
    for (const selector of ['svg', '#large progress']) {
      const { y, height } = await page.locator(selector).boundingBox()
      expect([y >= 0, y + height <= 667]).toEqual([true, true])
    }
    if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `sending-${width}.png`) })

    const heading = page.locator('#import-title')
    await heading.evaluate((element) => element.scrollIntoView({ block: 'center' }))
    const { y } = await heading.boundingBox()
    await outputOf(page, 'large', 'SHA-256')
    expect(Math.abs((await heading.boundingBox()).y - y)).toBeLessThan(2)
  },
)

test('the page has an install line, and its links lead to the manual', async () => {
  const { url } = await launch('examples/server.ts')
  const page = await openPage(url)
  expect(await page.locator('header').textContent()).toContain('npm install')
  const linksOf = () => page.locator('a, img').evaluateAll((all) => all.map((one) => one.href ?? one.src))
  const [links, ids] = [new Set(await linksOf()), new Map()]
  // The loop also visits the links that it adds.
  for (const link of links) {
    const [path, id] = link.split('#')
    if (!path.startsWith(url)) continue
    if (!ids.has(path)) {
      const { status, headers } = await fetch(path)
      expect([path, status, path.endsWith('.md')]).toEqual([path, 200, false])
      const isPage = headers.get('content-type').startsWith('text/html')
      if (isPage) await page.goto(path)
      ids.set(path, isPage ? await page.locator('[id]').evaluateAll((all) => all.map((one) => one.id)) : [])
      for (const next of isPage ? await linksOf() : []) links.add(next)
    }
    if (id) expect(ids.get(path), link).toContain(id)
  }
  const pages = (await readdir('docs')).map((name) => `${url}/docs/${name.replace('.md', '.html')}`)
  expect([...ids.keys()]).toEqual(expect.arrayContaining(pages))

  await page.goto(`${url}/docs/options.html`)
  expect([await page.title(), await page.locator('table').count()]).toEqual(['Options', expect.toSatisfy((n) => n > 3)])
  if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, 'manual.png') })
  expect(await (await fetch(`${url}/docs/csv.md`)).text()).toMatch(/^# CSV/)
  for (const path of ['/docs/none.html', '/docs/..%2FREADME.md', '/examples/..%2Fpackage.json']) {
    expect((await fetch(url + path)).status).toBe(404)
  }
})
