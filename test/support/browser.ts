import { chromium } from 'playwright-core'
import { onTestFinished } from 'vitest'
import { run } from './shell.js'

const QUIET = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
]

/** A page in Chromium, for one test. */
export async function openPage(url: string, options = {}) {
  const browser = await chromium.launch({ executablePath: (await run('which', ['chromium'])).trim(), args: QUIET })
  onTestFinished(() => browser.close())
  const page = await browser.newPage({ viewport: { width: 1280, height: 760 }, ...options })
  await page.goto(url)
  return page
}
