import { setImmediate as turn } from 'node:timers/promises'
import { afterEach, expect, test, vi } from 'vitest'
import { SpoolFile } from '../../src/content/spool-file.js'
import { jsonOf, KB, outcome, sha256 } from '../support/bytes.js'
import { JSON_TYPE } from '../support/clients.js'
import { cached, releaseContents } from '../support/readers.js'
import { serve } from '../support/serve.js'

afterEach(releaseContents)
afterEach(() => vi.restoreAllMocks())

const ON_DISK = { spool: { threshold: 0 } }

test('a body on disk is read once for the parser and the handler, and its buffer is not kept past that', async () => {
  const reads = vi.spyOn(SpoolFile.prototype, 'readInto')
  const handler = async ({ content, query }) => {
    if (query.late) await turn()
    return sha256(await content.raw.bytes())
  }
  const { send } = await serve((app) => app.post('/', handler), { plugin: ON_DISK })
  const body = jsonOf(300 * KB)
  const readsFor = async (path) => {
    reads.mockClear()
    expect((await send({ path, headers: JSON_TYPE, body })).text).toBe(sha256(body))
    return reads.mock.calls.length
  }
  expect([await readsFor('/'), await readsFor('/?late=1')]).toEqual([1, 2])
})

test('bytes that follow text are as sent, and belong to one caller', async () => {
  const sent = Buffer.from('\ufeffcafé', 'utf16le').swap16()
  const content = cached(Buffer.from(sent), ON_DISK)
  await content.text()
  const [first, second] = [content.bytes(), content.bytes()]
  expect(await first).toEqual(sent)
  ;(await first).fill(0)
  expect([await second, await content.text()]).toEqual([sent, 'café'])
})

test("one body's text leaves nothing for another body, nor for a read after its release", async () => {
  const [one, other] = [cached('one', ON_DISK), cached('other', ON_DISK)]
  await other.bytes()
  await one.text()
  const bytes = other.bytes()
  void one.release()
  expect([await outcome(one.bytes()), String(await bytes)]).toEqual(['BODY_RELEASED', 'other'])
})

test('an uncached body still refuses bytes after text', async () => {
  const handler = async ({ content }) => [await content.text(), await outcome(content.bytes())]
  const { send } = await serve((app) => app.post('/', { config: { body: { parse: false } } }, handler))
  expect((await send({ body: 'once' })).json).toEqual(['once', 'BODY_CONSUMED'])
})
