import { gzipSync } from 'node:zlib'
import formbody from '@fastify/formbody'
import proxy from '@fastify/http-proxy'
import multipart from '@fastify/multipart'
import { type } from 'arktype'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import iconv from 'iconv-lite'
import { Type } from 'typebox'
import * as valibot from 'valibot'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { MB, MULTIPART, noise } from '../../support/bytes.js'
import { head, JSON_TYPE } from '../../support/clients.js'
import { draws } from '../../support/draws.js'
import { field, file, formOf } from '../../support/forms.js'
import { randomFor } from '../../support/random.js'
import { serve, serveUpstream } from '../../support/serve.js'

const URL_ENCODED = { 'content-type': 'application/x-www-form-urlencoded' }
const config = { body: { form: true } }
const echo = async ({ body }) => body

const Tree = Type.Cyclic(
  { Node: Type.Object({ n: Type.Optional(Type.Number()), next: Type.Optional(Type.Ref('Node')) }) },
  'Node',
)
const Schema = Type.Partial(
  Type.Object({
    text: Type.String(),
    price: Type.Number(),
    id: Type.Integer(),
    flag: Type.Boolean(),
    email: Type.String({ format: 'email' }),
    size: Type.Enum(['s', 'm']),
    level: Type.Union([Type.Literal(1), Type.Literal(2)]),
    maybe: Type.Union([Type.Integer(), Type.Null()]),
    either: Type.Union([Type.String(), Type.Number()]),
    tags: Type.Array(Type.String()),
    ids: Type.Array(Type.Integer()),
    pair: Type.Tuple([Type.String(), Type.Number()]),
    address: Type.Partial(Type.Object({ city: Type.String(), zip: Type.Integer(), 'a.b': Type.Integer() })),
    lines: Type.Array(Type.Partial(Type.Object({ sku: Type.String({ minLength: 1 }), count: Type.Integer() }))),
    counts: Type.Record(Type.String(), Type.Integer()),
    'address[own]': Type.Integer(),
    shared: Type.Ref('money'),
    pay: Type.Union([
      Type.Object({ by: Type.Literal('card'), number: Type.String() }),
      Type.Object({ by: Type.Literal('cash'), change: Type.Number() }),
    ]),
    both: Type.Intersect([Type.Object({ a: Type.Number() }), Type.Object({ b: Type.Boolean() })]),
    tree: Tree,
  }),
)

const ENCODINGS = {
  'URL-encoded': (query) => ({ headers: URL_ENCODED, body: query }),
  multipart: (query) => ({
    headers: MULTIPART,
    body: formOf(...[...new URLSearchParams(query)].map(([name, value]) => field(name, value))),
  }),
}

/** No validator runs, so nothing but the plugin has made these values. */
function start(body = Schema, options = {}) {
  const errorHandler = ({ statusCode, code, path, message }, _request, reply) =>
    reply.code(statusCode).send({ code, path, message })
  return serve((app) => {
    app.post('/', { schema: { body }, config, validatorCompiler: () => () => true, errorHandler, ...options }, echo)
    app.addSchema({ $id: 'money', type: 'object', properties: { cents: { type: 'integer' } } })
  })
}

describe.each(Object.entries(ENCODINGS))('in a %s form', (_encoding, encode) => {
  test.each([
    ['text=007&price=-1.5e2&id=+007&either=1&level=2', { text: '007', price: -150, id: 7, either: '1', level: 2 }],
    ['text=&price=&id=+&flag=&email=&size=&maybe=&tags=&address=&ids[]=&lines[0][sku]=', { text: '' }],
    ['flag=ON', { flag: true }],
    ['flag=No', { flag: false }],
    ['flag=0&flag=1', { flag: true }],
    ['flag=true&flag=false', { flag: true }],
    ['maybe=0&price=1e300', { maybe: 0, price: 1e300 }],
    ['tags=a', { tags: ['a'] }],
    ['tags=&tags=a,b', { tags: ['', 'a,b'] }],
    ['tags[]=a&tags[]=b&ids[99999999999999999999]=3&ids[10]=2&ids.9=1', { tags: ['a', 'b'], ids: [1, 2, 3] }],
    ['tags=["a","b"]&ids=[1]', { tags: ['a', 'b'], ids: [1] }],
    ['tags=[draft]', { tags: ['[draft]'] }],
    ['tags=["a"]&tags=b', { tags: ['["a"]', 'b'] }],
    ['tags[]=["a"]', { tags: ['["a"]'] }],
    ['pair=1&pair=2', { pair: ['1', 2] }],
    ['address[city]=A&address.zip=1&address.a.b=2', { address: { city: 'A', zip: 1, 'a.b': 2 } }],
    ['address={"zip":1}', { address: { zip: 1 } }],
    ['address{}={"zip":1}', { address: { zip: 1 } }],
    [
      'lines[1].sku=b&lines[0][sku]=a&lines.0.count=2&lines[2][count]=',
      { lines: [{ sku: 'a', count: 2 }, { sku: 'b' }] },
    ],
    ['lines={"sku":"a"}&lines={"sku":"b"}', { lines: [{ sku: 'a' }, { sku: 'b' }] }],
    ['counts[a]=1&counts.b.c=2&counts[constructor]=3', { counts: { a: 1, 'b.c': 2, constructor: 3 } }],
    ['address[own]=1', { 'address[own]': 1 }],
    ['other[a]=1&address[other]=2&x=1&x=2', { 'other[a]': '1', 'address[other]': '2', x: ['1', '2'] }],
    ['shared[cents]=5&both[a]=1&both[b]=on', { shared: { cents: 5 }, both: { a: 1, b: true } }],
    ['pay[by]=cash&pay[change]=2&pay[number]=007', { pay: { by: 'cash', change: 2, number: '007' } }],
    ['tree[next][next][n]=1', { tree: { next: { next: { n: 1 } } } }],
  ])('%s is %j', async (query, value) => {
    expect((await (await start()).send(encode(query))).json).toEqual(value)
  })

  test.each([
    ...['0x10', 'NaN', 'Infinity', '1e999', '1,5', '1 2', 'secret', '9007199254740993'].map((text) => [
      `price=${text}`,
      '/price',
    ]),
    ['id=1e16', '/id'],
    ['id=1.00000000000000001', '/id'],
    ['flag=secret', '/flag'],
    ['text=a&text=secret', '/text'],
    ['ids[]=secret', '/ids'],
    ['lines[3][count]=secret', '/lines/3/count'],
    ['counts[secret]=x', '/counts/*'],
    ['counts[__proto__]=1', '/counts/*'],
    ['lines[][sku]=a', '/lines'],
    ['lines[secret]=a', '/lines'],
    ['price[secret]=1', '/price'],
    ['address={}&address[city]=a', '/address'],
    ['address[city]=a&address={}', '/address'],
    ['address={secret', '/address', 'BODY_INVALID_JSON'],
    ['address={"__proto__":{}}', '/address', 'BODY_INVALID_JSON'],
    [`address=${'['.repeat(600)}${']'.repeat(600)}`, '/address', 'BODY_TOO_DEEP'],
    [`tree${'[next]'.repeat(40)}[n]=1`, `/tree${'/next'.repeat(31)}`, 'BODY_TOO_DEEP'],
  ])('case %# is refused, in the words of the schema', async (query, path, code = 'BODY_INVALID_VALUE') => {
    const { status, json, text } = await (await start()).send(encode(query))
    expect([status, json, text.includes('secret')]).toEqual([
      400,
      { code, path, message: expect.stringContaining(`The field ${path} `) },
      false,
    ])
  })

  test.each([
    ['partLimit', 3],
    ['fieldLimit', 4],
    ['maxParts', 2],
  ])('%s takes %i and refuses one less', async (name, most) => {
    const statusUnder = async (limit) =>
      (await (await start(Schema, { config: { body: { form: { [name]: limit } } } })).send(encode('a=%C3%A9x&b=1')))
        .json.code
    expect([await statusUnder(most), await statusUnder(most - 1)]).toEqual([undefined, 'BODY_TOO_LARGE'])
  })

  test('with no schema the fields stay flat text, and the option wins over the parsers of other plugins', async () => {
    const { send } = await serve(async (app) => {
      await app.register(formbody).register(multipart)
      app
        .post('/', { config }, echo)
        .post('/typed', { config, schema: { body: Type.Object({ a: Type.Array(Type.Integer()) }) } }, echo)
    })
    expect((await send(encode('a[]=1&b=&b=2'))).json).toEqual({ 'a[]': '1', b: ['', '2'] })
    const { headers, body } = encode('a[]=1')
    expect(
      (await send({ path: '/typed', headers: { ...headers, 'content-encoding': 'gzip' }, body: gzipSync(body) })).json,
    ).toEqual({ a: [1] })
  })

  test('any names end in a value or a 4xx, and touch no prototype', async () => {
    const { app } = await start()
    const words = [
      ...Object.keys(Schema.properties),
      '__proto__',
      'constructor',
      'prototype',
      'length',
      'city',
      'sku',
      'next',
      '0',
      '4294967294',
      '',
    ]
    const prototypes = () => [Object, Array, Function].map(({ prototype }) => Reflect.ownKeys(prototype).length)
    const [before, statuses] = [prototypes(), new Set()]
    for (let index = 0; index < draws(1500); index++) {
      const { below, pick } = randomFor('names', index)
      const step = () => pick('[#]', '[#]', '.#', '[#', '#]', '{}').replace('#', pick(...words))
      const entry = () => [
        pick(...words) + Array.from({ length: below(4) }, step).join(''),
        pick('1', '', 'a', '{"a":1}', '[[]]'),
      ]
      const { statusCode, body } = await app.inject({
        method: 'POST',
        url: '/',
        ...encode(String(new URLSearchParams(Array.from({ length: 1 + below(3) }, entry)))),
      })
      statuses.add(statusCode)
      expect(body.length).toBeLessThan(500)
    }
    expect([[...statuses].sort(), prototypes()]).toEqual([[200, 400], before])
  })

  test('it goes to an upstream as it was sent', async () => {
    const upstream = await serveUpstream((request, response) => request.pipe(response))
    const { send } = await serve((app) => app.register(proxy, { upstream, config, proxyPayloads: false }))
    expect((await send(encode('a=1&b=%C3%A9'))).text).toBe(String(encode('a=1&b=%C3%A9').body))
  })
})

test('a part that is labelled JSON and holds a string gives that string', async () => {
  const json = (name, value) => field(name, value, '\r\nContent-Type: application/json')
  const body = formOf(
    json('text', '"a\\nb"'),
    json('id', '"7"'),
    json('tags', '["a"]'),
    json('either', 'plain'),
    field('email', '"a"'),
  )
  expect((await (await start()).send({ headers: MULTIPART, body })).json).toEqual({
    text: 'a\nb',
    id: 7,
    tags: ['a'],
    either: 'plain',
    email: '"a"',
  })
})

test('a charset that is named last counts for all names and values', async () => {
  const gbk = (part) => part.map((text) => iconv.encode(text, 'gbk'))
  const body = formOf(gbk(field('名字[]', '女')), gbk(field('名字[]', '张伟')), field('_charset_', 'gbk'))
  const { send } = await start(Type.Object({ 名字: Type.Array(Type.String()) }))
  expect((await send({ headers: MULTIPART, body })).json).toEqual({ 名字: ['女', '张伟'], _charset_: 'gbk' })
})

test('a required group whose inputs are all empty is an empty object, and a form of no bytes has no fields', async () => {
  const { send } = await start(Type.Object({ a: Type.Object({ n: Type.Optional(Type.Number()) }) }))
  expect([
    (await send({ headers: URL_ENCODED, body: 'a[n]=' })).json,
    (await send({ headers: URL_ENCODED, body: '' })).json,
  ]).toEqual([{ a: {} }, {}])
})

test('a URL-encoded form that cannot be within its limits is refused before it is sent', async () => {
  const wire = await (await start(Schema, { config: { body: { limit: '50mb', form: true } } })).connect()
  wire.write(head('POST /', { ...URL_ENCODED, 'content-length': 9 * MB }))
  await wire.until('limit of 1048576')
  expect(wire.statuses).toEqual([400])
})

test.each(['form', 'multipart'])(
  'under %s with no schema, bytes that are no text ask for a filename',
  async (option) => {
    const { send } = await serve((app) => app.post('/', { config: { body: { limit: '9mb', [option]: true } } }, echo))
    for (const size of [99, 2 * MB]) {
      const body = formOf(field('a', noise(size), '\r\nContent-Type: application/octet-stream'))
      expect((await send({ headers: MULTIPART, body })).json.message).toContain('give it a filename')
    }
  },
)

test("a route's own choice of form or multipart beats a default, and both together stop start-up", async () => {
  const schema = { body: Type.Object({ a: Type.Optional(Type.Array(Type.String())) }) }
  const routes = (app) =>
    ['form', 'multipart'].map((key) => app.post(`/${key}`, { schema, config: { body: { [key]: true } } }, echo))
  for (const plugin of [{ form: true }, { multipart: true }]) {
    const { send } = await serve(routes, { plugin })
    const post = async (path) => (await send({ path, headers: MULTIPART, body: formOf(field('a[]', '1')) })).json
    expect([await post('/form'), await post('/multipart')]).toEqual([{ a: ['1'] }, { 'a[]': '1' }])
  }
  await expect(Fastify().register(bodyReader, { form: true, multipart: true }).ready()).rejects.toThrow(
    'both form and multipart',
  )
  await expect(Fastify().register(bodyReader, { form: true, parse: false }).ready()).rejects.toThrow(
    'form needs the body parsed',
  )
})

test('schema.body.content gives each encoding its own schema, and JSON is parsed as before', async () => {
  const of = (a) => ({ schema: Type.Object({ a }) })
  const content = {
    'multipart/form-data': of(Type.String({ format: 'binary' })),
    'application/json': of(Type.Number()),
  }
  const { send } = await serve((app) => app.post('/', { config, schema: { body: { content } } }, echo))
  const answers = [
    { headers: MULTIPART, body: formOf(file('a', 'x', '1')) },
    { headers: JSON_TYPE, body: '{"a":1}' },
    { headers: URL_ENCODED, body: 'a=1' },
  ].map(send)
  expect((await Promise.all(answers)).map(({ json }) => json.a ?? json.statusCode)).toEqual(['x', 1, 415])
})

test('routes that differ only in a constraint each follow their own schema', async () => {
  const route = (version, a) => ({
    config,
    constraints: { version },
    schema: { body: Type.Object({ a }) },
    validatorCompiler: () => () => true,
  })
  const { send } = await serve((app) =>
    app.post('/', route('1.0.0', Type.String()), echo).post('/', route('2.0.0', Type.Number()), echo),
  )
  const under = async (version) =>
    (await send({ headers: { ...URL_ENCODED, 'accept-version': version }, body: 'a=1' })).json.a
  expect([await under('1.0.0'), await under('2.0.0')]).toEqual(['1', 1])
})

test('an empty URL-encoded form has no files, and a pattern of Zod need not be a Unicode one', async () => {
  const { send } = await serve((app) => app.post('/', { config }, ({ content }) => content.files('a')))
  expect((await send({ headers: URL_ENCODED, body: '' })).json).toEqual([])
  const zipped = await start(z.object({ zip: z.string().regex(/^\d{$/) }))
  expect((await zipped.send(ENCODINGS.multipart('zip='))).json).toEqual({})
})

test("ArkType's schema is read, and one that gives no JSON Schema names the way out", async () => {
  expect((await (await start(type({ a: 'number[]' }))).send(ENCODINGS.multipart('a=1'))).json).toEqual({ a: [1] })
  const app = await Fastify().register(bodyReader)
  app.post('/', { config, schema: { body: valibot.object({}) }, validatorCompiler: () => () => true }, echo)
  await expect(app.ready()).rejects.toMatchObject({
    name: 'TypeError',
    message: expect.stringContaining('toStandardJsonSchema'),
  })
})
