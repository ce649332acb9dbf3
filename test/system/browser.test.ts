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
  for (const name of ['Post the listing', 'Parse and hash', 'Import']) await pressKey(name)
  await Promise.all([
    outputOf(page, 'listing', 'Please correct'),
    outputOf(page, 'twice', 'Parsed'),
    outputOf(page, 'import', 'Line 4'),
  ])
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
  expect(blocks).toHaveLength(5)
  for (const block of blocks) {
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
  await first.fulfill({ json: { rows: 1, total: 9, bad: [] } }).catch(() => {})
  await page.evaluate(() => fetch('health'))
  expect(await page.locator('#totals').textContent()).toBe('Rows: 2. Total: 3.3.')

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
  expect(await faults()).toEqual({ photo: 'Fill this in' })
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

test('a body is parsed and then hashed, and at a width of 375 px each result comes into view', async () => {
  const page = await openPage((await launch('examples/server.ts')).url, { viewport: { width: 375, height: 667 } })
  await page.getByLabel('JSON', { exact: true }).fill('[ 1 ]')
  for (const [id, name, text] of [
    ['large', 'Make and send 1 GiB', 'Cancelled'],
    ['limit', 'Make and send 20 MiB', '400'],
    ['twice', 'Parse and hash', sha256('[ 1 ]')],
    ['import', 'Import', 'Line 4'],
  ]) {
    await page.getByRole('button', { name }).evaluate((button) => button.scrollIntoView({ block: 'end' }))
    await press(page, name)
    if (id === 'large') await press(page, 'Cancel')
    await outputOf(page, id, text)
    const { y, height } = await page.locator(`#${id} output`).boundingBox()
    expect([id, y >= 0, y + height <= 668]).toEqual([id, true, true])
  }
  expect(await outputOf(page, 'twice', 'Parsed')).toContain('Parsed: [1]\nRead again: 5 bytes')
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
  await importText(page, bank, 'Choose the columns')
  await page.getByLabel('Name', { exact: true }).selectOption('Payee')
  await page.getByLabel('Amount', { exact: true }).selectOption('Value')
  await press(page, 'Import')
  expect(await outputOf(page, 'import', 'Rows')).toBe('Rows: 2. Total: -1200.25. Totals and footers passed over: 2.')
  await shown(page, 'Rows: 2', 'columns')
  for (const title of ['[Draft] Sales', '{Sales}']) await importText(page, `${title}\nname,amount\na,3`, 'Total: 3')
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
  const links = await page.locator('a').evaluateAll((all) => all.map(({ href }) => href))
  expect(links).toHaveLength(7)
  for (const link of links) expect(await (await fetch(link)).text()).toMatch(/^# /)
  for (const path of ['/docs/none.md', '/docs/..%2FREADME.md']) expect((await fetch(url + path)).status).toBe(404)
})
