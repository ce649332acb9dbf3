import { text } from 'node:stream/consumers'
import from from '@fastify/reply-from'
import { Type } from 'typebox'
import { afterEach, expect, test } from 'vitest'
import { collect, outcome } from '../../support/bytes.js'
import { JSON_TYPE } from '../../support/clients.js'
import { randomFor } from '../../support/random.js'
import { cached, releaseContents } from '../../support/readers.js'
import { serve, serveUpstream } from '../../support/serve.js'

afterEach(releaseContents)

const BIG = ['9007199254740992', '-9007199254740993', '123456789012345678901234567890']
const OTHERS = [
  '9007199254740991',
  '-9007199254740991',
  '0.30000000000000004',
  '12345678901234567890.0',
  '12345678901234567890e0',
  '1e-12345678901234567890',
  '"12345678901234567890"',
  '"a\\":12345678901234567890,"',
  '"[12345678901234567890]\\\\"',
  'null',
]

/** A text, and what it means where each big integer goes through `convert`. */
function draw(random, convert, depth) {
  const { pick, below } = random
  const space = () => pick('', '', ' ', '\t ', ' '.repeat(below(20)))
  if (depth === 0 || below(3) === 0) {
    const token = pick(...BIG, ...OTHERS)
    return [space() + token + space(), BIG.includes(token) ? convert(token) : JSON.parse(token)]
  }
  const children = Array.from({ length: below(4) }, () => draw(random, convert, depth - 1))
  if (below(2)) return [`[${children.map(([json]) => json)}]`, children.map(([, value]) => value)]
  const keyed = children.map(([json, value], at) => [`${BIG[2]}${at}`, json, value])
  return [
    `{${keyed.map(([key, json]) => `"${key}":${json}`)}}`,
    Object.fromEntries(keyed.map(([key, , value]) => [key, value])),
  ]
}

test.each([
  ['round', Number],
  ['string', String],
  ['bigint', BigInt],
])('%s holds in every way of reading, and for nothing but big integers', async (bigIntegers, convert) => {
  for (let index = 0; index < 300; index++) {
    const [json, value] = draw(randomFor('integers', index), convert, 3)
    const options = { bigIntegers }
    expect(await cached(json, options).json()).toEqual(value)
    expect(await collect(cached(`${json}\n${json}`, options).reader().ndjson())).toEqual([value, value])
    expect(await collect(cached(`[${json},${json}]`, options).reader().items())).toEqual([value, value])
  }
})

test.each([`[0${BIG[0]}]`, `{"a":1,${BIG[0]}:2}`, `[${BIG[0]},]`, `[--${BIG[0]}]`, `{"__proto__":${BIG[0]}}`])(
  '%s stays invalid, at the same place',
  async (json) => {
    const { message } = await cached(json)
      .json()
      .catch((error) => error)
    for (const bigIntegers of ['string', 'bigint', 'refuse']) {
      await expect(cached(json, { bigIntegers }).json()).rejects.toMatchObject({ code: 'BODY_INVALID_JSON', message })
    }
  },
)

test('a refused integer is a bad row, and a bigint has a limit of digits', async () => {
  const skipped = []
  const options = { onInvalid: ({ line, index }) => skipped.push(line ?? index) }
  const reader = (json) => cached(json, { bigIntegers: 'refuse' }).reader()
  expect(await collect(reader(`[1,${BIG[0]},2]`).items(undefined, options))).toEqual([1, 2])
  expect([await collect(reader(`1\n${BIG[1]}\n2`).ndjson(undefined, options)), skipped]).toEqual([
    [1, 2],
    [1, 2],
  ])
  expect(await outcome(cached('9'.repeat(5000), { bigIntegers: 'bigint' }).json())).toBe('BODY_INVALID_VALUE')
})

test("a route's option holds for request.body and its schema", async () => {
  const schema = { body: Type.Object({ id: Type.String() }) }
  const { send } = await serve(
    (app) =>
      app
        .post('/', { schema, config: { body: { bigIntegers: 'string' } } }, async ({ body, content }) => [
          body,
          await content.json(),
        ])
        .post('/strict', async () => ''),
    { plugin: { bigIntegers: 'refuse' } },
  )
  const sent = { headers: JSON_TYPE, body: `{"id":${BIG[1]}}` }
  expect((await send(sent)).json).toEqual([{ id: BIG[1] }, { id: BIG[1] }])
  expect((await send({ ...sent, path: '/strict' })).json).toMatchObject({ statusCode: 400, code: 'BODY_INVALID_VALUE' })
})

test.each(['string', 'bigint'])(
  'under %s, a proxy passes the digits on, beside what a hook has changed',
  async (bigIntegers) => {
    const base = await serveUpstream(async (request, response) => response.end(await text(request)))
    const preHandler = async ({ body }) => void Object.assign(Object(body), { by: 'hook' })
    const { send } = await serve(
      async (app) =>
        (await app.register(from, { base })).post('/', { preHandler }, (_request, reply) => reply.from('/')),
      { plugin: { bigIntegers } },
    )
    const fields = `"id":${BIG[2]},"text":"${BIG[2]}","all":[{"a":${BIG[1]}}]`
    expect((await send({ headers: JSON_TYPE, body: `{${fields}}` })).text).toBe(`{${fields},"by":"hook"}`)
    expect((await send({ headers: JSON_TYPE, body: BIG[2] })).text).toBe(BIG[2])
  },
)
