import fc from 'fast-check'
import secureJson from 'secure-json-parse'
import { expect, test } from 'vitest'
import { parseSize } from '../../../src/core/arguments.js'
import { listCodings } from '../../../src/core/decompress/codings.js'
import { decodeText } from '../../../src/core/text/charset.js'
import { charsetLabel } from '../../../src/core/text/media-type.js'
import { parseForm } from '../../../src/formats/forms/parse-fields.js'
import { parseJson } from '../../../src/formats/json/parse.js'
import { utf32 } from '../../support/bytes.js'

const SEEDED = { seed: 20_261_221, numRuns: 1000 }
const holds = (...parts) => fc.assert(fc.property(...parts), SEEDED)
const madeOf = (...units: string[]) => fc.string({ unit: fc.constantFrom(...units), maxLength: 12 })
const anyText = fc.string({ unit: 'binary' })

function attempt(action) {
  try {
    return { value: action() }
  } catch (error) {
    return { error }
  }
}

test('a size is its number times its unit, in any letter case', () => {
  holds(fc.nat(4096), fc.nat(4), fc.constantFrom('', ' '), fc.boolean(), (count, power, gap, upper) => {
    const text = `${count}${gap}${['b', 'kb', 'mb', 'gb', 'tb'][power]}`
    expect(parseSize(upper ? text.toUpperCase() : text, 'limit')).toBe(count * 1024 ** power)
  })
})

test('anything else is a whole byte count or an error that names the option', () => {
  holds(fc.oneof(madeOf(...'0123456789.-e kmb'), fc.anything()), (input) => {
    const { value, error } = attempt(() => parseSize(input, 'limit'))
    if (error) expect(error.message).toMatch(/^limit must be/)
    else expect(value === Infinity || (Number.isSafeInteger(value) && value >= 0)).toBe(true)
  })
  for (const bad of ['', '-1', '1e3', '1 parsec', '1.5', '1mbb', 1.5, -1, Number.NaN, null]) {
    expect(() => parseSize(bad, 'limit')).toThrow()
  }
})

test('the charset is found among any other parameters, and never inside a quoted one', () => {
  const other = madeOf(';', 'charset=x', '\\"', ' ', '=').map((value) => `; note="${value}"`)
  const form = fc.constantFrom(';charset=gbk', '; CharSet="gbk"', ' ;\tcharset = gbk ', '; charset="g\\bk"')
  holds(fc.array(other), form, fc.array(other), (before, charset, after) => {
    expect(charsetLabel(`text/plain${before.join('')}${charset}${after.join('')}`)).toBe('gbk')
    expect(charsetLabel(`text/plain${before.join('')}`)).toBeUndefined()
  })
})

test('any Content-Type and any bytes give text or a BodyError', () => {
  const label = fc.oneof(fc.string(), fc.constantFrom('gbk', 'utf-16', 'UTF-32', 'sjis', 'iso-2022-jp', '__proto__'))
  holds(label, fc.uint8Array(), (name, bytes) => {
    const { value, error } = attempt(() => decodeText(Buffer.from(bytes), charsetLabel(`text/plain; charset=${name}`)))
    if (error) expect(['BODY_UNSUPPORTED_CHARSET', 'BODY_INVALID_TEXT']).toContain(error.code)
    else expect(value.isWellFormed()).toBe(true)
  })
})

test('codings are listed in order, whatever their case and spacing', () => {
  holds(fc.array(fc.constantFrom('gzip', 'br', 'identity', '')), fc.constantFrom(',', ' , '), (names, comma) => {
    expect(listCodings(names.join(comma).toUpperCase())).toEqual(names.filter((name) => name && name !== 'identity'))
  })
})

test('every code point survives every Unicode encoding', () => {
  holds(anyText, (text) => {
    const marked = `\ufeffx${text}`
    const utf16 = () => Buffer.from(marked, 'utf16le')
    for (const bytes of [Buffer.from(marked), utf16(), utf16().swap16(), utf32(marked, 'LE'), utf32(marked, 'BE')]) {
      expect(decodeText(bytes, undefined)).toBe(`x${text}`)
    }
  })
})

test('a form decodes to what URLSearchParams encoded', () => {
  holds(fc.array(fc.tuple(anyText, anyText)), (fields) => {
    expect([...parseForm(Buffer.from(String(new URLSearchParams(fields))), undefined)]).toEqual(fields)
  })
})

test('poisoned keys are treated exactly as secure-json-parse treats them, however they are spelt', () => {
  const spelt = (word: string) =>
    fc.array(fc.nat(5), { minLength: word.length, maxLength: word.length }).map((ways) => {
      const escaped = (letter, way) => {
        const hex = letter.charCodeAt(0).toString(16).padStart(4, '0')
        return [`\\u${hex}`, `\\u${hex.toUpperCase()}`][way] ?? letter
      }
      return [...word].map((letter, index) => escaped(letter, ways[index])).join('')
    })
  const key = fc.constantFrom('__proto__', 'constructor', 'prototype', 'name').chain(spelt)
  const action = fc.constantFrom('error', 'remove', 'ignore')
  holds(key, key, fc.constantFrom('', ' \n'), action, action, (outer, inner, gap, protoAction, constructorAction) => {
    const text = `[{"${outer}"${gap}:{"${inner}"${gap}:{"a":1}}}]`
    const rules = { protoAction, constructorAction }
    const [ours, theirs] = [attempt(() => parseJson(text, rules)), attempt(() => secureJson.parse(text, rules))]
    expect(JSON.stringify(ours.value)).toBe(JSON.stringify(theirs.value))
  })
})

test('any form in ASCII gives what URLSearchParams gives', () => {
  holds(madeOf(...'z=&+%2;?', '%26', '%3D', '%c3%a9'), (text) => {
    expect([...parseForm(Buffer.from(text), undefined)]).toEqual([...new URLSearchParams(`&${text}`)])
  })
})
