import { setTimeout as sleep } from 'node:timers/promises'
import { type } from 'arktype'
import fc from 'fast-check'
import { Reader } from 'fastify-body-reader/io'
import { Type } from 'typebox'
import { Value } from 'typebox/value'
import * as v from 'valibot'
import { afterEach, describe, expect, test } from 'vitest'
import { z } from 'zod'
import { collect, outcome } from '../../support/bytes.js'
import { cached, releaseContents } from '../../support/readers.js'
import { STREAMED, serve } from '../../support/serve.js'

afterEach(releaseContents)

const faultOf = (text, schema) =>
  cached(text)
    .json(schema)
    .catch((error) => error)

const WAYS = {
  json: (text, schema) => cached(text).json(schema),
  items: async (text, schema) => (await collect(Reader.from(`[${text}]`).items(schema)))[0],
  ndjson: async (text, schema) => (await collect(Reader.from(text).ndjson(schema)))[0],
}

const JSON_SCHEMA = {
  type: 'object',
  properties: { id: { type: 'number' }, tags: { type: 'object', additionalProperties: { type: 'number' } } },
  required: ['id'],
}

describe.each(Object.entries(WAYS))('%s', (_way, read) => {
  describe.each([
    ['TypeBox', Type.Object({ id: Type.Number(), tags: Type.Optional(Type.Record(Type.String(), Type.Number())) })],
    ['JSON Schema', JSON_SCHEMA],
    ['Zod', z.object({ id: z.number(), tags: z.record(z.string(), z.number()).optional() })],
    ['Valibot', v.object({ id: v.number(), tags: v.optional(v.record(v.string(), v.number())) })],
    ['ArkType', type({ id: 'number', 'tags?': 'Record<string, number>' })],
  ])('with %s', (_name, schema) => {
    test('gives a value that fits', async () => {
      expect(await read('{"id":1}', schema)).toEqual({ id: 1 })
    })

    test.each([
      ['{"id":"hunter2"}', '/id'],
      ['{"id":1,"tags":{"hunter2":"hunter2"}}', '/tags/*'],
      ['"hunter2"', ''],
    ])('refuses %s at "%s", and quotes none of it', async (text, path) => {
      const error = await read(text, schema).catch((thrown) => thrown)
      expect(error).toMatchObject({ code: 'BODY_INVALID_VALUE', statusCode: 400, path })
      expect(JSON.stringify([error, error.stack, error.cause])).not.toContain('hunter2')
    })

    test('refuses a value that is too deep', async () => {
      const deep = `{"id":1,"x":${'['.repeat(9000)}${']'.repeat(9000)}}`
      await expect(read(deep, schema)).rejects.toMatchObject({ code: 'BODY_TOO_DEEP', statusCode: 400, limit: 512 })
    })
  })

  test("gives a Standard Schema's own value, also a late or a falsy one", async () => {
    expect(
      await read(
        '"abc"',
        z.string().transform(async (text) => text.length),
      ),
    ).toBe(3)
    expect(
      await read(
        '1',
        v.pipe(
          v.number(),
          v.transform(() => undefined),
        ),
      ),
    ).toBeUndefined()
    expect(
      await outcome(
        read(
          '1',
          z.number().refine(async () => false),
        ),
      ),
    ).toBe('BODY_INVALID_VALUE')
  })

  test.each([
    ['a map of properties', { id: Type.Number() }],
    ['a map with a property named like a keyword', { type: Type.String() }],
    ['a map with a list named items', { items: Type.Array(Type.Number()), total: Type.Number() }],
    ["a route's schema", { body: Type.Number() }],
    ['a misspelt type', { type: 'strng' }],
    ['a property that is no schema', { type: 'object', properties: { id: 'number' } }],
    ['a Standard Schema inside another', Type.Object({ id: v.number() })],
    ['an instance of another library', new (class Validator {})()],
    ['a function', () => true],
    ['a list', [Type.Number()]],
    ['a string', 'user#'],
    ['null', null],
  ])('takes %s for no schema', async (_name, schema) => {
    await expect(read('{"id":"x"}', schema)).rejects.toThrow(TypeError)
  })
})

test('512 levels pass, and 513 do not', async () => {
  const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth)
  const Nest = { type: 'array', items: { $ref: '#' } }
  expect(JSON.stringify(await faultOf(nested(512), Nest))).toBe(nested(512))
  expect((await faultOf(nested(513), Nest)).code).toBe('BODY_TOO_DEEP')
  expect((await faultOf(`${'['.repeat(511)}1${']'.repeat(511)}`, Nest)).path).toBe('/0'.repeat(511))
})

test('a schema that cannot be compiled fails its read, however late or never that comes', async () => {
  const broken = () => ({ type: 'string', pattern: '(' })
  Reader.from('"a"').ndjson(broken())
  await expect(collect(Reader.from(() => sleep(100, '"a"')).ndjson(broken()))).rejects.toThrow(SyntaxError)
  await expect(cached(() => sleep(20, '"a"')).json(broken())).rejects.toThrow(SyntaxError)
})

const Shape = Type.Union([
  Type.Object({ kind: Type.Literal('dot') }),
  Type.Object({ kind: Type.Literal('path'), points: Type.Array(Type.Tuple([Type.Number(), Type.Number()])) }),
])
const Tree = Type.Cyclic({ Tree: Type.Object({ n: Type.Number(), kids: Type.Array(Type.Ref('Tree')) }) }, 'Tree')
const OtherTree = Type.Cyclic({ Tree: Type.Array(Type.Ref('Tree')) }, 'Tree')

test.each([
  [Shape, '{"kind":"path","points":[[1,2],[3,"x"]]}', '/points/1/1 must be number'],
  [Tree, '{"n":1,"kids":[{"n":1,"kids":[{"n":"x","kids":[]}]}]}', '/kids/0/kids/0/n must be number'],
  [Type.Object({ a: Tree, b: OtherTree }), '{"a":{"n":1,"kids":[]},"b":[[],[1]]}', '/b/1/0 must be array'],
  [Type.Intersect([Type.Object({}), Type.Object({ a: Type.Null() })]), '{}', 'the value must have required'],
  [Type.Array(Type.Number(), { minItems: 2 }), '[1]', 'the value must not have fewer than 2'],
  [Type.Object({ a: Type.Refine(Type.String(), (text) => text.length > 1) }), '{"a":"x"}', '/a '],
  [{ oneOf: [{ type: 'number' }, { minimum: 0 }] }, '1', 'the value must match exactly one'],
])('the first fault is found in %j', async (schema, text, message) => {
  expect((await faultOf(text, schema)).message).toContain(`schema: ${message}`)
})

test('any value passes exactly when TypeBox says so, and a fault has a reason', async () => {
  const leaf = fc.constantFrom(Type.Number(), Type.String(), Type.Null(), Type.Literal(1), Type.Unknown())
  const { schema } = fc.letrec((tie) => ({
    schema: fc.oneof(
      { maxDepth: 3 },
      leaf,
      tie('schema').map((item) => Type.Array(item)),
      tie('schema').map((item) => Type.Record(Type.String(), item)),
      fc
        .tuple(tie('schema'), fc.boolean())
        .map(([a, additionalProperties]) => Type.Object({ a }, { additionalProperties })),
      fc.tuple(tie('schema'), tie('schema')).map((pair) => Type.Union(pair)),
      fc.tuple(tie('schema'), tie('schema')).map((pair) => Type.Tuple(pair)),
    ),
  }))
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(1, 2, 'a', null),
      fc.array(tie('value'), { maxLength: 2 }),
      fc.record({ a: tie('value'), b: tie('value') }, { requiredKeys: [], noNullPrototype: true }),
    ),
  }))
  const property = fc.asyncProperty(schema, value, async (given, sent) => {
    const result = await faultOf(JSON.stringify(sent), given)
    if (Value.Check(given, sent)) expect(result).toEqual(sent)
    else expect(result.message).toMatch(/ (must|schema is false)/)
  })
  await fc.assert(property, { seed: 1, numRuns: 500 })
})

describe('on a request, $ref', () => {
  const start = (schema) =>
    serve((app) => {
      const definitions = { name: { $id: '#name', type: 'string' }, alias: { $ref: '#/definitions/name' } }
      app.addSchema({ $id: 'https://example.com/common.json', definitions })
      const name = { $ref: 'https://example.com/common.json#/definitions/alias' }
      app.register(async (child) => {
        child.addSchema({ $id: 'user', type: 'object', required: ['name'], properties: { name } })
        child.post('/', STREAMED, async ({ content }) => [await content.json(schema)])
        child.post('/rows', STREAMED, ({ content }) => collect(content.reader().ndjson(schema)))
      })
    })

  test.each([
    [{ $ref: 'user#' }, { name: 'a' }, { name: 1 }],
    [Type.Array(Type.Ref('user')), [{ name: 'a' }], [{}]],
    [{ type: 'object', properties: { by: { $ref: 'user#' } } }, { by: { name: 'a' } }, { by: {} }],
    [{ $ref: 'user#/properties/name' }, 'a', 1],
    [{ $ref: 'https://example.com/common.json#name' }, 'a', 1],
  ])('%j reaches what addSchema added', async (schema, good, bad) => {
    const { send } = await start(schema)
    for (const path of ['/', '/rows']) {
      expect((await send({ path, body: JSON.stringify(good) })).json).toEqual([good])
      expect((await send({ path, body: JSON.stringify(bad) })).json.code).toBe('BODY_INVALID_VALUE')
    }
  })

  test.each(['nobody#', 'user#/properties/age', '#/$defs/a'])('%s leads nowhere, and is named', async ($ref) => {
    const { send } = await start({ type: 'object', properties: { a: { not: { $ref } } } })
    expect((await send({ body: '{}' })).json).toMatchObject({ statusCode: 500, message: expect.stringContaining($ref) })
  })
})

test.each([
  [{ type: 'object', required: ['a/b'] }, {}, '/a~1b'],
  [{ type: 'array', items: { type: 'object', required: ['a', 'b'] } }, [{ a: 1 }], '/0/b'],
  [{ type: 'object', dependentRequired: { a: ['b'] } }, { a: 1 }, '/b'],
])('the path of a missing property is its own', async (schema, value, path) => {
  await expect(cached(JSON.stringify(value)).json(schema)).rejects.toMatchObject({ path })
})
