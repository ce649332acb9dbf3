import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { chromium } from 'playwright-core'
import { expect, onTestFinished, test } from 'vitest'
import { MB, noise, sha256 } from '../support/bytes.js'
import { launch, temporaryDirectory } from '../support/process.js'
import { run } from '../support/shell.js'

const QUIET = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
]

/** Opens the example's page with a file chosen. */
async function choose(name: string, size: number, javaScriptEnabled = true) {
  const [{ url }, dir, executable] = await Promise.all([
    launch('examples/server.ts'),
    temporaryDirectory(),
    run('which', ['chromium']),
  ])
  const browser = await chromium.launch({ executablePath: executable.trim(), args: QUIET })
  onTestFinished(() => browser.close())
  const page = await browser.newPage({ javaScriptEnabled, viewport: { width: 800, height: 420 } })
  await writeFile(join(dir, name), noise(size))
  await page.goto(url)
  await page.getByLabel('File', { exact: true }).setInputFiles(join(dir, name))
  return page
}

/** With SCREENSHOTS set to a directory, the page is also saved there. */
async function shown(page, text: string, picture: string) {
  await page.getByText(text).waitFor()
  if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `${picture}.png`) })
  return page.locator('output').textContent()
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
    const { value, hidden } = document.querySelector('progress')
    return !hidden && value > 0 && value < 1
  })
  expect(await shown(page, 'SHA-256', 'digest')).toBe(
    `<img src=x>.bin, 4 MiB, has this SHA-256 digest:\n${sha256(noise(4 * MB))}`,
  )
})

test('the page gives a refusal in plain words', async () => {
  const page = await choose('film.mp4', 100 * MB)
  await page.getByRole('button', { name: 'Upload' }).click()
  expect(await shown(page, 'too large', 'refusal')).toBe('film.mp4 is too large, at 100 MiB. Choose a smaller file.')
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
    const response = await fetch('frame', { method: 'POST', body: document.querySelector('input').files[0] })
    return (await response.blob()).size
  })
  expect(size).toBe(`header:${32 * MB}\n`.length + 32 * MB)
})

test('the page sends a JSON array and shows its totals, or its fault', async () => {
  const page = await choose('file.bin', 1)
  await page.setViewportSize({ width: 800, height: 720 })
  await page.getByRole('button', { name: 'Import' }).click()
  await shown(page, 'Rows: 2. Total: 6.5.', 'totals')
  await page.getByLabel('Rows').fill('[{"name":"a","amount":1},]')
  await page.getByRole('button', { name: 'Import' }).click()
  await page.getByText('trailing comma').waitFor()
  expect(await page.locator('#totals').textContent()).toContain('line 1, column 26')
})
