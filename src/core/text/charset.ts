import { isAscii, isUtf8 } from 'node:buffer'
import { badValue } from '../arguments.js'
import { type BodyError, bodyError, quoted } from '../errors/errors.js'
import { legacyCharset } from './legacy-charsets.js'
import { charsetLabel } from './media-type.js'
import {
  type Charset,
  decodeStrictly,
  findMark,
  UTF8,
  UTF16BE,
  UTF16LE,
  UTF32BE,
  UTF32LE,
  wholeUtf8,
} from './unicode.js'
import { refuseWrongKind } from './wrong-kind.js'
import { declaredCharset, isXmlType } from './xml-declaration.js'

// Chooses a body's charset. Every way of reading text goes through this file.

/** What decides a charset, besides the one that Content-Type names. */
export interface Reading {
  /** The charset of a body that names none and is not valid UTF-8. */
  readonly fallback?: string | undefined
  readonly isJson?: boolean
  readonly doubtsLabel?: boolean | undefined
}

/** The two labels that a text can have. */
export interface Labels {
  /** The Content-Type. */
  readonly type: string | undefined
  /** The `charset` option. */
  readonly charset?: string | undefined
  /** Whether the text may have been turned into UTF-8 since it was labelled. */
  readonly doubtsLabel?: boolean
}

const { newline } = UTF8

const ASCII: Charset = {
  name: 'US-ASCII',
  newline,
  isSingleByte: true,
  decode: (bytes) => (isAscii(bytes) ? bytes.toString('latin1') : bytes.findIndex((byte) => byte > 0x7f)),
}

/** Keyed by label, in lower case and without punctuation. */
const OWN = new Map<string, Charset>([
  ['utf8', UTF8],
  ['utf8mb4', UTF8],
  ['ascii', ASCII],
  ['usascii', ASCII],
  ['utf16le', UTF16LE],
  ['utf16be', UTF16BE],
  ['utf32le', UTF32LE],
  ['utf32be', UTF32BE],
])

/** iconv-lite also knows transfer encodings, such as base64 and UTF-7, which a sender must not be able to choose. */
const CODE_PAGE = /^(?:(?:cp|ms|ibm|windows)\d+|iso8859\d+|latin\d+)$/

const JSON_TYPE = /^[^;]*(?:[/+]json|ndjson|jsonl(?:ines)?)\s*(?:;|$)/i

/** `head` is the start of the text. It settles the byte order of UTF-16 and UTF-32 that have no mark. */
function charsetNamed(label: string, head?: Buffer): Charset | undefined {
  if (label === 'utf-8' || label === 'UTF-8') return UTF8
  const key = label.toLowerCase().replace(/[^a-z\d]/g, '')
  if (key === 'utf16') return head?.[0] === 0 ? UTF16BE : UTF16LE
  if (key === 'utf32') return head?.[0] === 0 ? UTF32BE : UTF32LE
  const name = OWN.has(key) ? key : (standardName(label) ?? standardName(key) ?? (CODE_PAGE.test(key) ? key : ''))
  return OWN.get(name.replace('-', '')) ?? legacyCharset(name)
}

/** The name in the WHATWG Encoding Standard, which reads Latin-1 as Windows-1252, as its senders mean it. */
function standardName(label: string): string | undefined {
  try {
    return new TextDecoder(label).encoding
  } catch {
    // Node's ICU lacks this one.
    return /^iso-?8859-?16$/i.test(label) ? 'iso-8859-16' : undefined
  }
}

export function isCharsetName(label: string): boolean {
  return charsetNamed(label) !== undefined
}

export function isWideCharset(label: string | undefined): boolean {
  return label !== undefined && (charsetNamed(label)?.newline.length ?? 1) > 1
}

/** Checks the labels that a user has given. */
export function checkLabels({ type, charset }: Partial<Labels>): void {
  if (type !== undefined && typeof type !== 'string') throw new TypeError(badValue('type', 'a string', type))
  if (charset !== undefined) checkCharset(charset, 'charset')
}

export function checkCharset(value: unknown, name: string): string {
  if (typeof value === 'string' && isCharsetName(value)) return value
  throw new TypeError(badValue(name, "the name of a charset, such as 'windows-1252'", value))
}

/**
 * A charset that reads valid UTF-8 as UTF-8, and anything else as `otherwise`. A whole text in another charset is
 * seldom valid UTF-8 by chance, but one line often is. So only Western text is judged line by line.
 */
function utf8Or(otherwise: Charset, judgesEach = isWestern(otherwise)): Charset {
  const decode = (bytes: Buffer): string | number => (isUtf8(bytes) ? UTF8 : otherwise).decode(bytes)
  return otherwise === UTF8 ? UTF8 : { name: otherwise.name, newline, otherwise, judgesEach, decode }
}

/** Latin-1 and ASCII, which HTTP libraries put in Content-Type by default, whatever the text is. */
function isWestern(charset: Charset): boolean {
  return charset === ASCII || charset.name === 'windows-1252'
}

/**
 * The charset of a text that has no byte-order mark. `label` is the charset in Content-Type, and `head` the first
 * bytes.
 */
export function charsetFor(
  label: string | undefined,
  head: Buffer,
  { fallback, isJson, doubtsLabel }: Reading = {},
): Charset {
  if (doubtsLabel && label !== undefined && isCharsetName(label))
    return charsetFor(undefined, head, { fallback: label })
  if (label === undefined) {
    const charset = fallback === undefined ? UTF8 : (charsetNamed(fallback, head) ?? unsupportedCharset(fallback))
    if (charset.newline.length === 1) return utf8Or(charset)
    // UTF-16 is often valid UTF-8 too, so a NUL is what gives it away.
    return head.includes(0) || !isUtf8(head.subarray(0, wholeUtf8(head))) ? charset : UTF8
  }
  const charset = charsetNamed(label, head)
  if (charset !== undefined) return isWestern(charset) ? utf8Or(charset) : charset
  if (isJson) return utf8Or(unsupportedCharset(label), true)
  throw unsupportedCharsetError(label)
}

/** Stands for a charset that we lack, in a text that may still turn out to be UTF-8. */
function unsupportedCharset(label: string): Charset {
  const decode = (): never => {
    throw unsupportedCharsetError(label)
  }
  return { name: label, newline, decode }
}

function unsupportedCharsetError(label: string): BodyError {
  const subject = `The charset ${quoted(label)}`
  return bodyError('BODY_UNSUPPORTED_CHARSET', { subject, fault: 'is not supported', advice: 'Send UTF-8' })
}

/** `asJson` where the text is about to be parsed as JSON, whatever its type. `head` is the start of the text. */
export function readingOf({ type, charset, doubtsLabel }: Labels, asJson: boolean, head: Buffer): Reading {
  const declared = isXmlType(type) ? declaredCharset(head) : undefined
  return { fallback: declared ?? charset, doubtsLabel, isJson: asJson || JSON_TYPE.test(type ?? '') }
}

/** A whole body as text: by its byte-order mark, else its label, else as UTF-8. */
export function decodeText(bytes: Buffer, label: string | undefined, reading: Reading = {}): string {
  const mark = findMark(bytes)
  if (mark !== undefined)
    return decodeStrictly(mark.charset, bytes.subarray(mark.bytes.length), { start: mark.bytes.length, isLast: true })
  const charset = charsetFor(label, bytes, reading)
  refuseWrongKind(bytes, charset, reading.isJson)
  return decodeStrictly(charset, bytes, { start: 0, isLast: true })
}

export function decodeBody(bytes: Buffer, labels: Labels, asJson: boolean): string {
  return decodeText(bytes, charsetLabel(labels.type), readingOf(labels, asJson, bytes))
}

/** Whether the labels leave UTF-8 as the only reading. */
export function meansUtf8({ type, charset }: Labels): boolean {
  const stated = charsetLabel(type)
  if (stated === undefined && isXmlType(type)) return false
  const label = stated ?? charset
  return label === undefined || label === 'utf-8' || label === 'UTF-8'
}

const UTF8_PAIR = /[\xc2-\xf4][\x80-\xbf]/

/** Decodes many lines or items in one call. Returns `undefined` if that fails, or if they may differ in charset. */
export function decodeTogether(charset: Charset, bytes: Buffer): string | undefined {
  const { otherwise, isStateful } = charset
  if (isStateful) return undefined
  if (otherwise !== undefined && !isUtf8(bytes)) {
    return otherwise.isSingleByte && !UTF8_PAIR.test(bytes.toString('latin1'))
      ? decodeTogether(otherwise, bytes)
      : undefined
  }
  const text = charset.decode(bytes)
  return typeof text === 'string' ? text : undefined
}
