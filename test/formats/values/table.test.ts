import { TypeBoxValidatorCompiler } from '@fastify/type-provider-typebox'
import { stringify } from 'csv-stringify/sync'
import { Reader } from 'fastify-body-reader/io'
import { validatorCompiler } from 'fastify-type-provider-zod'
import { Type as T } from 'typebox'
import { expect, test, vi } from 'vitest'
import { z } from 'zod'
import { collect, MULTIPART } from '../../support/bytes.js'
import { field, formOf } from '../../support/forms.js'
import { serve } from '../../support/serve.js'

// What each text becomes under each schema. table.txt has the answers, so a change to any of them shows in a diff.
// To accept one, run `npm test -- test/formats/values/table --update`.

const texts = (...all) => all.map((text) => `v=${encodeURIComponent(text)}`)
const BLANKS = ['', 'v=', 'v=+']
const NUMBERS = [...BLANKS, ...texts('0', '1', '8', '1.5', '007', '0x10', '12%', '9007199254740993')]
const WORDS = [...BLANKS, ...texts('a', 'A', ' a', '007', 'null')]
const FLAGS = [...BLANKS, ...texts('on', 'false', '0', '1', 'x'), 'v=0&v=1']
const MIXED = [...BLANKS, ...texts('0', '1', '8', 'true', 'on', 'auto', 'x', '9007199254740993')]
const LISTS = ['', 'v=', 'v[]=', 'v=1', 'v=[1]', 'v[]=&v[]=2', 'v[]=1&v[]=', 'v[5]=2&v[3]=1', 'v=&v=2']
const PAIRS = ['v[0]=1&v[1]=9', 'v[0]=&v[1]=9', 'v[0]=1&v[1]=', 'v[0]=&v[1]=', 'v[1]=9', 'v=1&v=9']
const GROUPS = ['', 'v=', 'v[a]=&v[b]=', 'v[a]=1&v[b]=', 'v[b]=2', 'v={"a":1}', 'v[a]=1&v[c]=3']
const ROWS = ['v[0][a]=&v[0][b]=', 'v[0][a]=&v[0][b]=&v[1][a]=1&v[1][b]=', 'v[0][b]=2']
const TAGS = ['v[n]=7&v[k]=a', 'v[k]=b&v[n]=007', 'v[k]=a&v[n]=', 'v[k]=b&v[n]=', 'v[k]=a&v[n]=9007199254740993']
const DAYS = [
  ...BLANKS,
  ...texts('2026-04-03', '03.04.2026', '24/12/2026', '2026-04-03T10:30:00Z', 'April 3, 2026 UTC'),
]
const TIMES = texts('', '2026-04-03T10:30', '2026-04-03T10:30:00', '2026-04-03T10:30Z', '2026-04-03 10:30:00.5+02:00')
const RECORDS = ['v[a]=1', 'v[a]=', 'v.a.b=1', 'v[a][b]=1', 'v[constructor][prototype]=1']

const [Num, num] = [T.Number(), z.number()]
const orNull = (schema, options = {}) => T.Union([schema, T.Null()], options)
const Group = T.Object({ a: orNull(Num), b: T.Optional(Num) })
const group = z.object({ a: num.nullable(), b: num.optional() })
const seen = (value) => `${typeof value} ${value}`

/** The schema of the property `v` in TypeBox and in Zod, and the forms to send. */
const PROPERTIES = {
  string: [T.String(), z.string(), WORDS],
  'string, not empty': [T.String({ minLength: 1 }), z.string().min(1), BLANKS],
  'string or null': [orNull(T.String()), z.string().nullable(), WORDS],
  'string with a default': [T.String({ default: 'd' }), z.string().default('d'), BLANKS],
  'email or null': [orNull(T.String({ format: 'email' })), z.email().nullable(), BLANKS],
  enum: [T.Enum(['a', 'b']), z.enum(['a', 'b']), WORDS],
  'enum with a default': [T.Enum(['a', 'b'], { default: 'b' }), z.enum(['a', 'b']).default('b'), BLANKS],
  anything: [T.Unknown(), z.unknown(), ['v=', 'v=1', 'v=1&v=2', 'v[a]=1']],
  number: [Num, num, NUMBERS],
  integer: [T.Integer(), z.int(), NUMBERS],
  'number or null': [orNull(Num), num.nullable(), NUMBERS],
  'null or number': [T.Union([T.Null(), Num]), z.union([z.null(), num]), NUMBERS],
  "type: ['number', 'null']": [T.Unsafe({ type: ['number', 'null'] }), undefined, [...BLANKS, 'v=0']],
  'number with a default': [T.Number({ default: 5 }), num.default(5), BLANKS],
  'number or null, with a default': [orNull(Num, { default: 5 }), num.nullable().default(5), BLANKS],
  boolean: [T.Boolean(), z.boolean(), FLAGS],
  'boolean with a default': [T.Boolean({ default: false }), z.boolean().default(false), FLAGS],
  'boolean or null': [orNull(T.Boolean()), z.boolean().nullable(), FLAGS],
  'number or string': [T.Union([Num, T.String()]), num.or(z.string()), MIXED],
  'string or number': [T.Union([T.String(), Num]), z.string().or(num), MIXED],
  "number or ''": [T.Union([Num, T.Literal('')]), num.or(z.literal('')), MIXED],
  "'auto' or integer": [T.Union([T.Literal('auto'), T.Integer()]), z.literal('auto').or(z.int()), MIXED],
  "1 or '8' or true": [T.Union([T.Literal(1), T.Literal('8'), T.Literal(true)]), z.literal([1, '8', true]), MIXED],
  'number or boolean': [T.Union([Num, T.Boolean()]), num.or(z.boolean()), MIXED],
  'boolean or number': [T.Union([T.Boolean(), Num]), z.boolean().or(num), MIXED],
  'number or numbers': [T.Union([Num, T.Array(Num)]), num.or(z.array(num)), LISTS],
  'numbers or number': [T.Union([T.Array(Num), Num]), z.array(num).or(num), LISTS],
  strings: [T.Array(T.String()), z.array(z.string()), LISTS],
  numbers: [T.Array(Num), z.array(num), LISTS],
  'numbers with a default': [T.Array(Num, { default: [5] }), z.array(num).default([5]), LISTS],
  'numbers, or null': [orNull(T.Array(Num)), z.array(num).nullable(), LISTS],
  'numbers or nulls': [T.Array(orNull(Num)), z.array(num.nullable()), LISTS],
  tuple: [T.Tuple([Num, Num]), z.tuple([num, num]), PAIRS],
  'tuple with nulls': [T.Tuple([orNull(Num), orNull(Num)]), z.tuple([num.nullable(), num.nullable()]), PAIRS],
  'tuple with an optional end': [undefined, z.tuple([num, num.optional()]), PAIRS],
  group: [Group, group, GROUPS],
  'group or null': [orNull(Group), group.nullable(), GROUPS],
  'group with a default inside': [
    T.Object({ a: T.Number({ default: 5 }), b: T.Optional(Num) }),
    z.object({ a: num.default(5), b: num.optional() }),
    GROUPS,
  ],
  rows: [T.Array(Group), z.array(group), ROWS],
  'rows or nulls': [T.Array(orNull(Group)), z.array(group.nullable()), ROWS],
  'tagged union': [
    T.Union([T.Object({ k: T.Literal('a'), n: T.Integer() }), T.Object({ k: T.Literal('b'), n: T.String() })]),
    z.discriminatedUnion('k', [
      z.object({ k: z.literal('a'), n: z.int() }),
      z.object({ k: z.literal('b'), n: z.string() }),
    ]),
    TAGS,
  ],
  'union with no tag': [
    T.Union([T.Object({ n: T.String(), k: T.String() }), T.Object({ n: Num })]),
    z.object({ n: z.string(), k: z.string() }).or(z.object({ n: num })),
    ['v[n]=7', 'v[n]=007&v[k]=a', 'v[n]='],
  ],
  'record of numbers': [T.Record(T.String(), Num), z.record(z.string(), num), RECORDS],
  'record of anything': [T.Object({}, { additionalProperties: true }), z.record(z.string(), z.unknown()), RECORDS],
  'record of records': [
    T.Record(T.String(), T.Record(T.String(), Num)),
    z.record(z.string(), z.record(z.string(), num)),
    RECORDS,
  ],
  date: [T.String({ format: 'date' }), z.iso.date(), DAYS],
  'date-time': [T.String({ format: 'date-time' }), z.iso.datetime({ offset: true }), TIMES],
  'iso-date-time': [
    T.String({ format: 'iso-date-time' }),
    z.iso.datetime({ local: true }).meta({ format: 'iso-date-time' }),
    TIMES,
  ],
  'iso-time': [T.String({ format: 'iso-time' }), z.iso.time(), texts('', '10:30', '10:30:15')],
  'z.string().transform()': [undefined, z.string().transform(seen), FLAGS],
  'z.stringbool()': [undefined, z.stringbool(), FLAGS],
  'z.preprocess to a number': [
    undefined,
    z.preprocess((v) => (typeof v === 'string' ? parseFloat(v) : v), num),
    NUMBERS,
  ],
  'z.preprocess to a string': [undefined, z.preprocess(seen, z.string()), WORDS],
  'z.preprocess to a boolean': [undefined, z.preprocess((v) => v === true, z.boolean()), FLAGS],
  'z.preprocess to a number or null': [undefined, z.preprocess((v) => v ?? -1, num.nullable()), BLANKS],
  'z.preprocess to a date': [undefined, z.preprocess((v) => new Date(String(v).length), z.date()), DAYS],
  'z.coerce.number()': [undefined, z.coerce.number(), NUMBERS],
  'z.coerce.boolean()': [undefined, z.coerce.boolean(), FLAGS],
  'z.coerce.string()': [undefined, z.coerce.string(), BLANKS],
  'z.coerce.bigint()': [undefined, z.coerce.bigint(), NUMBERS],
  'z.coerce.date()': [undefined, z.coerce.date(), DAYS],
  'z.number().catch()': [undefined, num.catch(5), [...BLANKS, 'v=x']],
}

const OTHERS = ['v=1&other=2', 'v=1&other=', 'v=1&other[a]=2', 'v=1&_charset_=UTF-8']
const [Own, own] = [
  { id: T.String(), v: Num },
  { id: z.string(), v: num },
]

/** Every form also has `id=x`, so that no row of CSV is blank. */
const CASES = [
  ...Object.entries(PROPERTIES).flatMap(([name, [typebox, zod, forms]]) => [
    [name, typebox && T.Object({ ...Own, v: typebox }), zod && z.object({ ...own, v: zod }), forms],
    [
      `${name}, optional`,
      typebox && T.Object({ ...Own, v: T.Optional(typebox) }),
      zod && z.object({ ...own, v: zod.optional() }),
      forms.filter((form) => /^$|=\+?(?:&|$)/.test(form)),
    ],
  ]),
  ['other names', T.Object(Own), z.object(own), OTHERS],
  ['other names, closed', T.Object(Own, { additionalProperties: false }), z.strictObject(own), OTHERS],
  ['other names, open', T.Object(Own, { additionalProperties: true }), z.looseObject(own), OTHERS],
  ['other names, as numbers', T.Object(Own, { additionalProperties: Num }), z.object(own).catchall(num), OTHERS],
]

function shown({ id: _id, ...rest }) {
  const sorted = (value) =>
    value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort()) : (value ?? `(${value})`)
  const text = JSON.stringify(rest, (_key, value) => (typeof value === 'bigint' ? `(${value}n)` : sorted(value)))
  return text.replace(/"\((\w+)\)"/g, '$1')
}

async function fromCsv(schema, fields) {
  const names = fields.map(([name]) => name)
  if (names.some((name) => /[.[]/.test(name)) || new Set(names).size < names.length) return undefined
  const rows = collect(Reader.from(stringify([names, fields.map(([, text]) => text)])).csv(schema))
  return rows.then(
    ([row]) => shown(row),
    ({ code }) => code,
  )
}

test('each text becomes what table.txt says, in both encodings', { timeout: 120_000 }, async () => {
  vi.stubEnv('TZ', 'UTC')
  vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  const COMPILERS = { Ajv: undefined, TypeBox: TypeBoxValidatorCompiler, Zod: validatorCompiler }
  const routesOf = ([, typebox, zod]) =>
    Object.entries({ Ajv: typebox, TypeBox: typebox, Zod: zod }).filter(([, schema]) => schema)
  const { send } = await serve(
    (app) => {
      for (const [index, row] of CASES.entries()) {
        for (const [name, body] of routesOf(row)) {
          const options = { schema: { body }, config: { body: { form: true } }, validatorCompiler: COMPILERS[name] }
          app.post(`/${index}/${name}`, options, async (request) => shown(request.body))
        }
      }
    },
    { server: { ajv: { customOptions: { logger: false } } } },
  )

  const lines = []
  for (const [index, row] of CASES.entries()) {
    const [title, typebox, zod, forms] = row
    if (forms.length > 0) lines.push('', title)
    for (const form of forms) {
      const fields = [...new URLSearchParams(`id=x&${form}`)]
      const answers = {}
      for (const [name] of routesOf(row)) {
        const post = async (headers, body) => {
          const { status, text } = await send({ path: `/${index}/${name}`, headers, body })
          return status === 200 ? text : JSON.parse(text).code
        }
        answers[name] = await post({ 'content-type': 'application/x-www-form-urlencoded' }, `id=x&${form}`)
        const multipart = await post(MULTIPART, formOf(...fields.map(([key, text]) => field(key, text))))
        expect([title, form, multipart]).toEqual([title, form, answers[name]])
      }
      answers.CSV = typebox && (await fromCsv(typebox, fields))
      answers['CSV with Zod'] = zod && (await fromCsv(zod, fields))
      const said = [...new Set(Object.values(answers).filter(Boolean))].map((answer) => {
        const names = Object.keys(answers).filter((name) => answers[name] === answer)
        return `${answer} (${names.join(', ')})`
      })
      lines.push(`  ${(decodeURIComponent(form) || '(not sent)').padEnd(24)}  ${said.join('   ')}`)
    }
  }
  await expect(`${lines.join('\n').trim()}\n`).toMatchFileSnapshot('table.txt')
})
