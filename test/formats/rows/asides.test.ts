import { setImmediate as turn } from 'node:timers/promises'
import { inspect } from 'node:util'
import { Reader } from 'fastify-body-reader/io'
import pino from 'pino'
import { Type } from 'typebox'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { collect, cut, outcome } from '../../support/bytes.js'

async function eventsOf(pieces, options) {
  const events = []
  const onField = async (path, value) => events.push([path, await turn(value)])
  for await (const item of Reader.from(pieces).items(undefined, { onField, ...options })) events.push(item)
  return events
}

const DOCUMENT = '{"n":1, "a/b" : {"x":[1,{"data":2}]},"result":{"é":"ü","data":[1,2,3],"next":null},"total":3.5}'

test.each([1, 7, 999])('onField gets each member beside the path, in order, from pieces of %i', async (size) => {
  const before = [
    ['/n', 1],
    ['/a~1b', { x: [1, { data: 2 }] }],
    ['/result/é', 'ü'],
  ]
  const after = [
    ['/result/next', null],
    ['/total', 3.5],
  ]
  for (const bytes of [Buffer.from(DOCUMENT), Buffer.from(`\ufeff${DOCUMENT}`, 'utf16le')]) {
    expect(await eventsOf(cut(bytes, size), { path: '/result/data' })).toEqual([...before, 1, 2, 3, ...after])
    expect(await eventsOf(cut(bytes, size), { path: '/result/data', batch: 2 })).toEqual([
      ...before,
      [1, 2],
      [3],
      ...after,
    ])
  }
})

test('the items of an array on the path are no members', async () => {
  expect(await eventsOf('[{"a":1},{"b":2,"c":[3]},{"d":4}]', { path: '/1/c' })).toEqual([['/1/b', 2], 3])
})

test.each([
  [`{"a":"${'x'.repeat(9)}","data":[]}`, 'BODY_TOO_LARGE'],
  ['{"a":[1,],"data":[]}', 'BODY_INVALID_JSON'],
  ['{"data":[],"a":1', 'BODY_INVALID_JSON'],
  ['{"__proto__":1,"data":[]}', 'BODY_INVALID_JSON'],
  ['{"a":1}', 'BODY_INVALID_VALUE'],
])('%s ends the loop', async (text, code) => {
  for (const size of [1, 99]) {
    expect(await outcome(eventsOf(cut(Buffer.from(text), size), { path: '/data', limit: 10, onInvalid() {} }))).toBe(
      code,
    )
  }
})

test('a poisoned member is refused, and what onField throws ends the loop', async () => {
  expect(await outcome(eventsOf('{"constructor":{"prototype":1},"data":[]}', { path: '/data' }))).toBe(
    'BODY_INVALID_JSON',
  )
  const onField = () => Promise.reject(new Error('No'))
  expect(await outcome(eventsOf('{"a":1,"data":[1]}', { path: '/data', onField, onInvalid() {} }))).toBe('No')
  expect(() => Reader.from('').items(undefined, { onField: 1 })).toThrow(TypeError)
})

test.each([
  ['ndjson', `1\r\n "secret é" \r\n{secret\n"${'x'.repeat(30)}"\n2`, [' "secret é" ', '{secret', undefined]],
  ['items', '[1, "secret é" ,{ "a": 1.0 },2]', ['"secret é"', '{ "a": 1.0 }']],
])('in %s, onInvalid gets the text of a bad row, which no log shows', async (way, text, rows) => {
  for (const schema of [Type.Number(), z.number()]) {
    const [calls, lines] = [[], []]
    const log = pino({}, { write: (line) => lines.push(line) })
    const onInvalid = (...given) => calls.push(given)
    expect(await collect(Reader.from(cut(Buffer.from(text), 5))[way](schema, { limit: 20, onInvalid }))).toEqual([1, 2])
    expect(calls.map(([{ row }, ...rest]) => [row, ...rest])).toEqual(rows.map((row) => [row]))
    expect(calls[0][0].issues?.[0].code).toBe(schema instanceof z.ZodType ? 'invalid_type' : undefined)
    for (const [error] of calls) log.warn(error, inspect(error))
    expect(lines.join()).not.toContain('secret')
  }
})
