import { expect, test } from 'vitest'
import { field, formOf, TYPE } from '../support/forms.js'
import { withRecipe } from '../support/readme.js'

const ENCODINGS = [
  ['application/x-www-form-urlencoded', (fields) => String(new URLSearchParams(fields))],
  [TYPE, (fields) => formOf(...Object.entries(fields).map(([name, value]) => field(name, value)))],
]

test.each(ENCODINGS)('a CSRF token is checked in %s', async (type, encode) => {
  const { url, send } = await withRecipe('show-form-errors', 'Add a CSRF token', { secret: 'a secret for this test' })
  const page = await fetch(`${url}/notes`)
  const [, token] = /name="_csrf" value="(.*?)"/.exec(await page.text())
  const headers = { 'content-type': type, cookie: page.headers.get('set-cookie').split(';')[0] }
  const statusOf = async (fields) => (await send({ path: '/notes', headers, body: encode(fields) })).status
  expect([
    await statusOf({ _csrf: token, text: 'a' }),
    await statusOf({ _csrf: 'x' }),
    await statusOf({ text: 'a' }),
  ]).toEqual([200, 403, 403])
})

test.each(ENCODINGS)('a line end counts once in %s', async (type, encode) => {
  const { send } = await withRecipe('show-form-errors', 'Line ends in a textarea')
  const post = (fields) => send({ path: '/poems', headers: { 'content-type': type }, body: encode(fields) })
  expect((await post({ text: 'a\r\nb' })).json).toEqual({ text: 'a\nb' })
  for (const fields of [{ text: 'a\r\nbc' }, { other: 'a' }]) expect((await post(fields)).status).toBe(400)
  expect((await send({ path: '/poems' })).status).toBe(400)
})
