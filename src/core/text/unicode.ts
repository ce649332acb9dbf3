import { isAscii, isUtf8, transcode } from 'node:buffer'
import { type BodyError, bodyError, type Row } from '../errors/errors.js'

export interface Charset {
  readonly name: string
  /** A line feed in this charset. Its length is that of one code unit. */
  readonly newline: Buffer
  readonly isSingleByte?: boolean
  /** Whether the meaning of a byte depends on escapes before it. */
  readonly isStateful?: boolean
  /** Set on a charset that reads valid UTF-8 as UTF-8. It is the charset for any other bytes. */
  readonly otherwise?: Charset
  /** On such a charset, whether each line or item is judged alone. If not, one choice holds for the whole text. */
  readonly judgesEach?: boolean
  /** The text, or the offset of the first byte that does not fit. */
  decode(bytes: Buffer): string | number
}

/** From this many bytes on, going through UTF-16 beats V8's own UTF-8 decoder, which has no SIMD before Node 24. */
const THROUGH_UTF16 = Number.parseInt(process.versions.node, 10) < 24 && process.versions.icu ? 4096 : Infinity

function wellFormedUtf8(bytes: Buffer): string {
  return bytes.length < THROUGH_UTF16 ? bytes.toString() : transcode(bytes, 'utf8', 'utf16le').toString('utf16le')
}

export const UTF8: Charset = {
  name: 'UTF-8',
  newline: Buffer.of(0x0a),
  decode(bytes: Buffer): string | number {
    if (isAscii(bytes)) return bytes.toString('latin1')
    if (isUtf8(bytes)) return wellFormedUtf8(bytes)
    let offset = 0
    for (let length = runeLength(bytes, 0); length > 0; length = runeLength(bytes, offset)) offset += length
    return offset
  },
}

export const UTF16LE: Charset = { name: 'UTF-16LE', newline: Buffer.of(0x0a, 0), decode: (b) => utf16(b, false) }
export const UTF16BE: Charset = { name: 'UTF-16BE', newline: Buffer.of(0, 0x0a), decode: (b) => utf16(b, true) }
export const UTF32LE: Charset = { name: 'UTF-32LE', newline: Buffer.of(0x0a, 0, 0, 0), decode: (b) => utf32(b, false) }
export const UTF32BE: Charset = { name: 'UTF-32BE', newline: Buffer.of(0, 0, 0, 0x0a), decode: (b) => utf32(b, true) }

function utf16(bytes: Buffer, bigEndian: boolean): string | number {
  const units = bytes.subarray(0, bytes.length - (bytes.length % 2))
  const text = (bigEndian ? Buffer.from(units).swap16() : units).toString('utf16le')
  const loneSurrogate = text.search(/\p{Surrogate}/u)
  if (loneSurrogate !== -1) return loneSurrogate * 2
  return units.length === bytes.length ? text : units.length
}

function utf32(bytes: Buffer, bigEndian: boolean): string | number {
  const units = Buffer.allocUnsafe(bytes.length)
  let written = 0
  for (let offset = 0; offset < bytes.length; offset += 4) {
    if (offset + 4 > bytes.length) return offset
    let point = bigEndian ? bytes.readUInt32BE(offset) : bytes.readUInt32LE(offset)
    if (point > 0x10ffff || (point >= 0xd800 && point <= 0xdfff)) return offset
    if (point > 0xffff) {
      written = units.writeUInt16LE(0xd800 + ((point - 0x10000) >> 10), written)
      point = 0xdc00 + (point & 0x3ff)
    }
    written = units.writeUInt16LE(point, written)
  }
  return units.toString('utf16le', 0, written)
}

/** How many bytes a UTF-8 code point that starts with `lead` takes; 0 if none can start with it. */
export function leadLength(lead: number): number {
  if (lead < 0x80) return 1
  if (lead < 0xc2 || lead > 0xf4) return 0
  if (lead < 0xe0) return 2
  return lead < 0xf0 ? 3 : 4
}

/** The length of `bytes` without a UTF-8 code point that has begun at their end and is not whole. */
export function wholeUtf8(bytes: Buffer): number {
  for (let back = 1; back <= 3 && back <= bytes.length; back++) {
    const length = leadLength(bytes[bytes.length - back] as number)
    if (length > 0) return length > back ? bytes.length - back : bytes.length
  }
  return bytes.length
}

/** The length of the well-formed UTF-8 code point at `offset`, or 0 (Unicode, table 3-7). */
export function runeLength(bytes: Buffer, offset: number): number {
  const lead = bytes[offset] ?? 0xff
  const length = leadLength(lead)
  if (length < 2) return length
  for (let next = 1; next < length; next++) {
    if (((bytes[offset + next] ?? 0) & 0xc0) !== 0x80) return 0
  }
  const second = bytes[offset + 1] as number
  const overlong = (lead === 0xe0 && second < 0xa0) || (lead === 0xf0 && second < 0x90)
  const outOfRange = (lead === 0xed && second > 0x9f) || (lead === 0xf4 && second > 0x8f)
  return overlong || outOfRange ? 0 : length
}

export interface ByteOrderMark {
  readonly bytes: Buffer
  readonly charset: Charset
}

/** UTF-32LE comes before UTF-16LE, whose mark is the start of its own. */
const MARKS: readonly ByteOrderMark[] = [
  { bytes: Buffer.of(0xef, 0xbb, 0xbf), charset: UTF8 },
  { bytes: Buffer.of(0xff, 0xfe, 0, 0), charset: UTF32LE },
  { bytes: Buffer.of(0, 0, 0xfe, 0xff), charset: UTF32BE },
  { bytes: Buffer.of(0xff, 0xfe), charset: UTF16LE },
  { bytes: Buffer.of(0xfe, 0xff), charset: UTF16BE },
]

export function mayStartMark(byte: number | undefined): boolean {
  return byte === 0xef || byte === 0xff || byte === 0xfe || byte === 0
}

export function findMark(head: Buffer): ByteOrderMark | undefined {
  return mayStartMark(head[0]) ? MARKS.find(({ bytes }) => bytes.equals(head.subarray(0, bytes.length))) : undefined
}

/** No byte-order mark is longer. */
export const LONGEST_MARK = 4

/** Adds the start of `piece` to `first`, until `first` is long enough to hold a byte-order mark. */
export function withFirstBytes(first: Buffer, piece: Buffer): Buffer {
  if (first.length >= LONGEST_MARK) return first
  return Buffer.concat([first, piece], Math.min(LONGEST_MARK, first.length + piece.length))
}

/** Where `bytes` stand in a body, for an error. */
export interface TextSpan {
  readonly start: number
  readonly row?: Row | undefined
  /** Whether the body ends with them. */
  readonly isLast?: boolean
}

export function decodeStrictly(charset: Charset, bytes: Buffer, { start, row, isLast }: TextSpan): string {
  const text = charset.decode(bytes)
  if (typeof text === 'string') return text
  throw invalidText(charset, start + text, row, isLast && text === wholeUtf8(bytes))
}

/** The usual cause of a text that ends early, where it is not all ASCII. */
export const COUNTED_CHARACTERS = 'Content-Length counts characters and not bytes'

export function invalidText(charset: Charset, offset: number, row?: Row, isCut = false): BodyError {
  const cut = `It is cut in the middle of a character, as happens when ${COUNTED_CHARACTERS}. If it is whole, send`
  const remedy = "UTF-8, or declare the charset in Content-Type, as in '; charset=iso-8859-1'"
  const messageParts = {
    subject: row,
    fault: `is not valid ${charset.name} at byte offset ${offset}`,
    advice: `${isCut && charset.name === UTF8.name ? cut : 'Send'} ${remedy}`,
    // A part has no Content-Length.
    adviceInPart: `Send ${remedy}`,
  }
  return bodyError('BODY_INVALID_TEXT', messageParts, { offset })
}
