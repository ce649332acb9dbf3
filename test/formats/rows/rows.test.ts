import { setTimeout as sleep } from 'node:timers/promises'
import { LimitReader, Reader } from 'fastify-body-reader/io'
import { Type } from 'typebox'
import { describe, expect, test } from 'vitest'
import { cut, KB, outcome } from '../../support/bytes.js'
import { BROKEN, generate } from '../../support/readers.js'

const Row = Type.Integer()

/** The rows, the places of those that were skipped, and the code of the error that ended the loop. */
async function run(way, source, options = {}, schema = Row) {
  const seen = []
  const onInvalid = async ({ line, index }) => void seen.push(await sleep(0, `bad ${line ?? index}`))
  const loop = async () => {
    for await (const row of Reader.from(source)[way](schema, { onInvalid, ...options })) seen.push(row)
  }
  const end = await outcome(loop())
  return end === undefined ? seen : [...seen, end]
}

describe.each([
  ['LF', '\n', 'utf8'],
  ['CRLF', '\r\n', 'utf8'],
  ['CR', '\r', 'utf8'],
  ['UTF-16', '\r\n', 'utf16le'],
])('with %s,', (_name, newline, encoding) => {
  test.each([1, 999, Infinity])('ndjson goes on after any fault of one line, in pieces of %d', async (size) => {
    const long = `"${'x'.repeat(3 * KB)}"`
    const lines = [
      long,
      '1',
      '{',
      '',
      '"a"',
      '{"__proto__":1}',
      long,
      `${'['.repeat(600)}${']'.repeat(600)}`,
      '2',
      long,
    ]
    const bytes = Buffer.from(`\ufeff${lines.join(newline)}`, encoding)
    expect(await run('ndjson', cut(bytes, size), { limit: '2kb' })).toEqual([
      'bad 1',
      1,
      'bad 3',
      'bad 5',
      'bad 6',
      'bad 7',
      'bad 8',
      2,
      'bad 10',
    ])
  })
})

test.each([
  ['ndjson', () => Buffer.from('1\n"\xff"\n2', 'latin1'), [1, 'BODY_INVALID_TEXT']],
  ['ndjson', () => new LimitReader('1\n2222\n3', 4), [1, 'BODY_TOO_LARGE']],
  ['ndjson', () => generate(['1\n2'], true), [1, 'BROKEN']],
  ['ndjson', () => generate([`1\n${'x'.repeat(99)}`], true), [1, 'BROKEN']],
  ['items', () => '["a",1,null,2]', ['bad 0', 1, 'bad 2', 2]],
  ['items', () => '[1,"a",x,2]', [1, 'bad 1', 'BODY_INVALID_JSON']],
  ['items', () => `[1,"${'x'.repeat(99)}",2]`, [1, 'BODY_TOO_LARGE']],
  ['items', () => '{"a":[1]}', ['BODY_INVALID_VALUE']],
])('%s tells a bad row from a bad body (%#)', async (way, source, expected) => {
  expect(await run(way, source(), { limit: 50 })).toEqual(expected)
})

describe.each([
  ['ndjson', '1\n2\n"a"\n3\n4\n5\n', '', 3],
  ['items', '[1,2,"a",3,4,5,', '6]', 2],
])('%s', (way, start, end, place) => {
  test("ends at an error of the app's", async () => {
    const failing = { '~standard': { validate: () => Promise.reject(BROKEN) } }
    expect(await run(way, start + end, {}, failing)).toEqual(['BROKEN'])
    expect(await run(way, start + end, { onInvalid: (error) => Promise.reject(error) })).toEqual([
      1,
      2,
      'BODY_INVALID_VALUE',
    ])
  })

  test('gives batches, and the rows before a fault first', async () => {
    expect(await run(way, generate([start], true), { batch: 2 })).toEqual([
      [1, 2],
      `bad ${place}`,
      [3, 4],
      [5],
      'BROKEN',
    ])
    expect(await run(way, start + end, { batch: 9, onInvalid: undefined })).toEqual([[1, 2], 'BODY_INVALID_VALUE'])
    expect(await run(way, end ? '[]' : '', { batch: 1 })).toEqual([])
    expect(await run(way, end ? '[1,2]' : '1\n2', { batch: 2 })).toEqual([[1, 2]])
  })

  test.each([{ batch: 0 }, { batch: '2' }, { onInvalid: true }])('throws at the call for %j', (options) => {
    expect(() => Reader.from('')[way](Row, options)).toThrow('must be')
    expect(() => Reader.from('')[way](options)).toThrow('comes second')
  })
})
