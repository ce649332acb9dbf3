import { Type as T } from 'typebox'
import { expect, test } from 'vitest'
import { STRICT_JSON } from '../../../src/core/format-settings.js'
import { buildForm } from '../../../src/formats/forms/builder.js'
import { shapesOf } from '../../../src/formats/values/shapes.js'

const orNull = (schema) => T.Union([schema, T.Null()])
const Num = T.Number()
const File = T.String({ format: 'binary' })
const ANY_FILE = { minLength: 0, maxLength: Infinity, types: undefined }

/** The value, and each fault as its input's name and its keyword. */
function build(properties, entries, options = {}) {
  const list =
    typeof entries === 'string' ? [...new URLSearchParams(entries)].map(([name, value]) => ({ name, value })) : entries
  const form = buildForm(list, shapesOf(T.Object(properties, options)), STRICT_JSON)
  return [{ ...form.body }, ...form.faults.map(({ at, fault }) => `${list[at].name} ${fault.keyword}`)]
}

test('a list of names and texts becomes a value, with a fault for each text that does not convert', () => {
  const properties = { n: Num, on: T.Boolean(), rows: T.Array(T.Object({ qty: T.Integer() })) }
  expect(build(properties, 'n=1.5&on=on&rows[4][qty]=2&rows[3][qty]=1')).toEqual([
    { n: 1.5, on: true, rows: [{ qty: 1 }, { qty: 2 }] },
  ])
  expect(build(properties, 'rows[0][qty]=&rows[1][qty]=x&n=12,50&on=maybe&n[a]=1')).toEqual([
    { n: '12,50', on: 'maybe', rows: [{ qty: 'x' }] },
    'rows[1][qty] type',
    'n type',
    'on type',
    'n[a] propertyNames',
  ])
})

test('each form gets its own copy of a default', () => {
  const schema = shapesOf(T.Object({ tags: T.Array(T.String(), { default: ['new'] }) }))
  buildForm([], schema, STRICT_JSON).body.tags.push('changed')
  expect(buildForm([], schema, STRICT_JSON).body.tags).toEqual(['new'])
})

test('of two properties with dots in their names, the longer one is tried first', () => {
  const properties = { 'a.b': T.Object({ c: T.Array(T.String()) }), 'a.b.c': T.Array(Num) }
  expect(build(properties, 'a.b.c[0]=1')).toEqual([{ 'a.b.c': [1] }])
})

test('a union is closed only if all its members are, and requires only what all of them do', () => {
  const member = (key, options) => T.Object({ [key]: T.Number({ default: 5 }) }, options)
  const { root } = shapesOf(T.Union([member('a', { additionalProperties: false }), member('b', {})]))
  expect([root.isClosed, [...root.required]]).toEqual([false, []])
})

test('a tagged union takes a file only where its member wants one', () => {
  const properties = {
    v: T.Union([T.Object({ by: T.Literal('upload'), f: File }), T.Object({ by: T.Literal('link'), f: T.String() })]),
  }
  const form = (by, value) => [
    { name: 'v[f]', value },
    { name: 'v[by]', value: by },
  ]
  const upload = { filename: 'a.png', rules: ANY_FILE }
  expect(build(properties, form('upload', upload))).toEqual([{ v: { by: 'upload', f: 'a.png' } }])
  expect(build(properties, form('link', 'https://a.test'))).toEqual([{ v: { by: 'link', f: 'https://a.test' } }])
  expect(build(properties, form('upload', 'a.png'))).toEqual([{ v: { by: 'upload' } }, 'v[f] format'])
  expect(build(properties, form('link', upload))).toEqual([{ v: { by: 'link' } }, 'v[f] type'])
})

test('a part that is labelled JSON can hold null, and a plain one holds that word', () => {
  const entries = [
    { name: 'a', value: 'null', isJson: true },
    { name: 'b', value: 'null' },
  ]
  expect(build({ a: orNull(T.String()), b: orNull(T.String()) }, entries)).toEqual([{ a: null, b: 'null' }])
})

test('_charset_ is left out only where the schema has no room for it', () => {
  expect(build({ n: Num }, 'n=1&_charset_=UTF-8', { additionalProperties: false })).toEqual([{ n: 1 }])
  expect(build({ n: Num }, 'n=1&_charset_=UTF-8')).toEqual([{ n: 1, _charset_: 'UTF-8' }])
})

test('rules that name no type are not multiplied out', () => {
  const allOf = Array.from({ length: 40 }, (_, at) => ({ anyOf: [{ required: [`a${at}`] }, { required: [`b${at}`] }] }))
  expect(shapesOf({ type: 'object', properties: { n: Num }, allOf }).root.choices).toHaveLength(1)
})
