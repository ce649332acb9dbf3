import { setImmediate as turn } from 'node:timers/promises'
import { Reader } from 'fastify-body-reader/io'
import { serializerCompiler, validatorCompiler } from 'fastify-type-provider-zod'
import { S } from 'fluent-json-schema'
import { Type } from 'typebox'
import { Format } from 'typebox/format'
import { afterEach, expect, onTestFinished, test } from 'vitest'
import { collect, MB, outcome } from '../../support/bytes.js'
import { JSON_TYPE } from '../../support/clients.js'
import { draws } from '../../support/draws.js'
import { randomFor } from '../../support/random.js'
import { cached, releaseContents } from '../../support/readers.js'
import { STREAMED, serve } from '../../support/serve.js'

afterEach(releaseContents)

const passes = (schema, value) =>
  cached(JSON.stringify(value))
    .json(schema)
    .then(
      () => true,
      (error) => (error.code === 'BODY_INVALID_VALUE' ? false : Promise.reject(error)),
    )

const SAMPLES = [
  ...[
    '2024-02-29',
    '2023-02-29',
    '12:30:00Z',
    '12:30:00',
    '2024-01-01T00:00:00+0000',
    '2024-01-01 00:00:00Z',
    '2024-01-01T00:00:00Z',
  ],
  ...[
    'a@example.com',
    '"a\r\nb"@example.com',
    'a@',
    'example.com',
    '1.2.3.4',
    '::1',
    'P1D',
    '/a/b',
    '0/a',
    '#/a',
    'aGk=',
    'aGk',
    '(',
  ],
  ...['https://example.com/a', 'https://example.com/\n', '123e4567-e89b-12d3-a456-426614174000', 'AB-1', 'a b', ''],
  ...[0, 1.5, 3, 2 ** 31, -(2 ** 31), null, true],
]
const FORMATS =
  `date time date-time iso-time iso-date-time duration uri uri-reference uri-template url email hostname ipv4 ipv6 regex
  uuid json-pointer json-pointer-uri-fragment relative-json-pointer byte int32 int64 float double password binary`.split(
    /\s+/,
  )

function schemaFrom({ pick, below }, depth) {
  const leaves = [
    {
      type: pick('string', 'number', 'integer'),
      format: pick(...FORMATS, 'sku', 'even'),
      ...pick({}, { nullable: true }),
    },
    {
      type: 'string',
      format: 'date',
      [pick('formatMinimum', 'formatMaximum', 'formatExclusiveMinimum')]: '2024-02-29',
    },
    { type: 'string', enum: ['', 'a b'], nullable: true },
  ]
  if (depth === 0 || below(2)) return pick(leaves[0], leaves[0], ...leaves)
  const child = () => schemaFrom({ pick, below }, depth - 1)
  return pick(
    { type: 'array', items: child(), uniqueItems: pick(true, false), nullable: pick(true, false) },
    { type: 'object', properties: { a: child() }, required: ['a'], nullable: pick(true, false) },
    { anyOf: [child(), child()] },
  )
}

function valueFor({ pick, below }, schema) {
  if (schema.anyOf) return valueFor({ pick, below }, pick(...schema.anyOf))
  if (below(8) > 0 && schema.items)
    return Array.from({ length: below(3) }, () => valueFor({ pick, below }, schema.items))
  return below(8) > 0 && schema.properties ? { a: valueFor({ pick, below }, schema.properties.a) } : pick(...SAMPLES)
}

/** The differences that docs/api.md lists, as far as the samples meet them. */
function isListed(schema, value) {
  const text = JSON.stringify([schema, value])
  return (
    /"url"/.test(text) &&
    SAMPLES.some(
      (sample) => typeof sample === 'string' && URL.canParse(sample) && text.includes(JSON.stringify(sample)),
    )
  )
}

test('json, ndjson and items take what schema.body takes on the same server', async () => {
  const formats = { sku: /^[A-Z]+-\d+$/, even: { type: 'number', validate: (value) => value % 2 === 0 } }
  const schemas = Array.from({ length: draws(120) }, (_, index) => schemaFrom(randomFor('schemas', index), 2))
  const { app } = await serve(
    (app) => {
      for (const [index, body] of schemas.entries()) {
        app.post(`/body/${index}`, { schema: { body } }, async () => 'ok')
        app.post(`/json/${index}`, STREAMED, ({ content }) => content.json(body).then(() => 'ok'))
        for (const way of ['ndjson', 'items'])
          app.post(`/${way}/${index}`, STREAMED, ({ content }) => collect(content.reader()[way](body)))
      }
    },
    { server: { ajv: { customOptions: { formats, coerceTypes: false, strictTypes: false } } } },
  )
  const seen = new Set()
  for (let run = 0; run < draws(2500); run++) {
    const random = randomFor('values', run)
    const [index, way] = [random.below(schemas.length), random.pick('json', 'ndjson', 'items')]
    const value = valueFor(random, schemas[index])
    const statusOf = async (path, sent) =>
      (
        await app.inject({
          method: 'POST',
          url: `/${path}/${index}`,
          headers: JSON_TYPE,
          payload: JSON.stringify(sent),
        })
      ).statusCode
    const [expected, status] = [await statusOf('body', value), await statusOf(way, way === 'items' ? [value] : value)]
    if (status !== 200 || !isListed(schemas[index], value))
      expect([schemas[index], value, status]).toEqual([schemas[index], value, expected])
    seen.add(status)
  }
  expect([...seen].sort()).toEqual([200, 400])
})

test.each([
  ['url', 'http://localhost/', true],
  ['url', 'postgres://db/a', true],
  ['url', 'https://example.com/\r\nx', false],
  ['email', '"a b"@example.com', true],
  ['email', '"a\r\nb"@example.com', false],
  ['date-time', '2024-01-01T00:00:00+0000', true],
  ['int32', 2 ** 31, false],
  ['byte', 'aGk', false],
  ['idn-email', 'no', false],
])('outside a request, the format %s and %j give %s', async (format, value, verdict) => {
  expect(await passes({ format }, value)).toBe(verdict)
})

test('outside a request, the limits of a format hold', async () => {
  const schema = { type: 'string', format: 'date', formatMinimum: '2024-01-01', formatExclusiveMaximum: '2024-02-01' }
  const verdicts = await Promise.all(['2023-12-31', '2024-01-01', '2024-02-01'].map((value) => passes(schema, value)))
  expect(verdicts).toEqual([false, true, false])
})

test('base64 of any length is judged', async () => {
  const long = 'aGkh'.repeat(5 * MB)
  expect([await passes({ format: 'byte' }, `${long}aGk=`), await passes({ format: 'byte' }, `${long}!!!!`)]).toEqual([
    true,
    false,
  ])
})

test("a stricter format of the server's own holds, and another library's compiler is passed over", async () => {
  const Mail = { type: 'string', format: 'email' }
  const handler = ({ content }) => outcome(content.json(Mail))
  const { send } = await serve(
    (app) =>
      app
        .post('/', STREAMED, handler)
        .register(async (zod) =>
          zod
            .setValidatorCompiler(validatorCompiler)
            .setSerializerCompiler(serializerCompiler)
            .post('/zod', STREAMED, handler),
        ),
    { server: { ajv: { onCreate: (ajv) => ajv.addFormat('email', /@example\.com$/) } } },
  )
  const answers = [
    ['/', 'a@example.com'],
    ['/', 'a@example.org'],
    ['/zod', 'a@example.org'],
    ['/zod', 'a'],
  ]
  const texts = await Promise.all(
    answers.map(async ([path, mail]) => (await send({ path, body: JSON.stringify(mail) })).text),
  )
  expect(texts).toEqual(['a@example.com', 'BODY_INVALID_VALUE', 'a@example.org', 'BODY_INVALID_VALUE'])
})

test('a keyword or format that nothing enforces gives one warning, and an annotation gives none', async () => {
  const warnings = []
  const listener = ({ message }) => warnings.push(/"(.*?)"/.exec(message)[1])
  process.on('warning', listener)
  onTestFinished(() => void process.off('warning', listener))
  Format.Set('own', (text) => text === 'a')
  for (let round = 0; round < 2; round++) {
    await passes(
      Type.Object({ a: Type.String({ maxlength: 2, format: 'datetime', 'x-note': 1, examples: [], xml: {} }) }),
      {},
    )
    expect(await passes({ type: 'string', format: 'own', title: 'A' }, 'b')).toBe(false)
  }
  await turn()
  expect(warnings).toEqual(['maxlength', 'datetime'])
})

test.each([
  [{ uniqueItems: true }, [[[1], 2], [[1, 2]]], true],
  [{ uniqueItems: true }, [1, '1', null, 'null', [], {}], true],
  [
    { uniqueItems: true },
    [
      { a: 1, b: 2 },
      { b: 2, a: 1 },
    ],
    false,
  ],
  [Object.freeze({ type: 'array', uniqueItems: true, nullable: true }), null, true],
  [{ nullable: true, anyOf: [{ type: 'string' }] }, null, true],
  [Type.Refine(Type.String({ nullable: true }), (text) => text.length > 1), null, true],
  [S.object().prop('id', S.integer().required()), { id: 1 }, true],
  [S.object().prop('id', S.integer().required()), { id: 'a' }, false],
])('%j and %j give %s', async (schema, value, verdict) => {
  expect(await passes(schema, value)).toBe(verdict)
})

const Pet = Type.Union([
  Type.Object({ kind: Type.Literal('cat'), lives: Type.Number() }),
  Type.Object({ kind: Type.Literal('dog'), bark: Type.String() }),
])
const list = (length, last) => [...Array(length).keys(), last]
const record = (length) => Object.fromEntries(list(length, 'last').map((key) => [`k${key}`, key]))

test.each([
  [Pet, { kind: 'dog' }, 'the value must have required properties bark'],
  [Pet, { lives: 'x', kind: 'eel' }, '/kind must be equal to one of the allowed values'],
  [Type.Union([Type.Literal('a'), Type.Literal('b')]), 'c', 'one of the allowed values'],
  [
    Type.Object({}, { additionalProperties: false }),
    { a: 1 },
    '/* must not be there, as the schema allows no additional property',
  ],
  [{ uniqueItems: true }, Array(200_000).fill(7), 'must not have duplicate items'],
  [
    JSON.parse('{"if":{"type":"array"},"then":{"items":{"type":"number"}}}'),
    list(200_000, 'x'),
    '/200000 must be number',
  ],
  [{ if: { type: 'null' }, else: { items: { type: 'number' } } }, list(2, 'x'), '/2 must be number'],
  [{ prefixItems: [{}], items: { type: 'number' } }, list(2, 'x'), '/2 must be number'],
  [{ items: [{}], additionalItems: false }, [1, 2], '/1 must not be there'],
  [{ contains: { type: 'null' } }, list(2, 'x'), 'must contain at least 1 valid item'],
  [{ contains: { type: 'number' }, maxContains: 1 }, list(2, 'x'), 'must contain at most 1 valid item'],
  [{ not: { type: 'array' } }, [], 'must not match the schema in "not"'],
  [{ propertyNames: { maxLength: 2 } }, record(2), 'has a property name that is not allowed'],
  [{ dependentSchemas: { k0: { additionalProperties: { type: 'number' } } } }, record(2), '/* must be number'],
  [{ dependencies: { k0: ['z'] } }, record(2), 'must have properties z'],
  [{ properties: { k0: {} }, unevaluatedProperties: false }, record(2), 'must not have unevaluated properties'],
  [{ prefixItems: [{}], unevaluatedItems: false }, [1, 2], 'must not have unevaluated items'],
  [{ type: 'integer', format: 'int32' }, 2 ** 31, 'must match format "int32"'],
])('the cause is named under %j', async (schema, value, cause) => {
  await expect(collect(Reader.from(JSON.stringify(value)).ndjson(schema, { limit: '9mb' }))).rejects.toThrow(cause)
})
