import { readdir, readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { openPage } from '../support/browser.js'
import { hashAll, MB, noise, sha256 } from '../support/bytes.js'
import { launch, temporaryDirectory } from '../support/process.js'

/** Opens the example's page with a file chosen. */
async function choose(name: string, size: number, javaScriptEnabled = true) {
  const [{ url }, dir] = await Promise.all([launch('examples/server.ts'), temporaryDirectory()])
  const page = await openPage(url, { javaScriptEnabled })
  await writeFile(join(dir, name), noise(size))
  await page.getByLabel('File', { exact: true }).setInputFiles(join(dir, name))
  return page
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
  const network = await page.context().newCDPSession(page)
  await network.send('Network.emulateNetworkConditions', {
    offline: false,
    latency: 0,
    downloadThroughput: -1,
    uploadThroughput: 2 * MB,
  })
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

test('the page sends a JSON array and shows its totals, or its fault', async () => {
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
  const press = async (name) => {
    while (!(await page.getByRole('button', { name }).evaluate((button) => button === document.activeElement))) {
      await page.keyboard.press('Tab')
    }
    await page.keyboard.press('Enter')
  }
  await page.getByText('at most').waitFor()
  const peak = async () => Number(/at most (\d+)/.exec(await page.locator('#memory').textContent())[1])
  const before = await peak()
  await press('Make and send 1 GiB')
  await page.getByText('1024 MiB, has this').waitFor({ timeout: 120_000 })
  await press('Make and send 20 MiB')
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
  const lines = (await page.locator('code').allTextContents()).join('\n').split('\n')
  expect(lines.length).toBeGreaterThan(10)
  expect(lines.filter((line) => !routes.join().includes(line.trim()))).toEqual([])
})
