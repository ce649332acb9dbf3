import { isUtf8 } from 'node:buffer'
import { bodyError } from '../errors/errors.js'
import type { Charset } from './unicode.js'

// Recognises gzip, a ZIP file or UTF-16 sent as plain text, so that the error can say what the file really is.

/** How many bytes are looked at. */
export const HEAD = 16

interface FileKind {
  readonly kind: string
  readonly advice: string
  readonly adviceInPart?: string
}

/** The advice for a part of a form, which cannot have a Content-Encoding. */
const UNPACK = 'Unpack it before you attach it'

const SIGNATURES: (FileKind & { bytes: Buffer })[] = [
  {
    bytes: Buffer.of(0x1f, 0x8b, 0x08),
    kind: 'gzip',
    advice: 'Send it with Content-Encoding: gzip, or unpack it',
    adviceInPart: UNPACK,
  },
  {
    bytes: Buffer.of(0x28, 0xb5, 0x2f, 0xfd),
    kind: 'zstd',
    advice: 'Send it with Content-Encoding: zstd, or unpack it',
    adviceInPart: UNPACK,
  },
  {
    bytes: Buffer.from('PK\x03\x04'),
    kind: 'a ZIP file, such as a spreadsheet',
    advice: 'Send the text that is in it',
  },
]

export const UNMARKED_UTF16: FileKind = {
  kind: 'UTF-16 with no byte-order mark',
  advice: "Save it as UTF-8, or declare the charset in Content-Type, as in '; charset=utf-16le'",
}

/** Whether every other byte is 6 or less, as in UTF-16 for the alphabets from Latin to Arabic. */
function alternates(head: Buffer, high: 0 | 1): boolean {
  const length = Math.min(head.length, HEAD)
  for (let at = 0; at < length; at++) {
    if ((head[at] as number) <= 6 !== (at % 2 === high)) return false
  }
  return true
}

/** Whether more bytes are needed to tell the kind of file. A whole first line is always enough. */
export function mayBeWrongKind(head: Buffer): boolean {
  if (head.length >= HEAD || head[0] === 0x0a) return false
  return alternates(head, 0) || alternates(head, 1) || SIGNATURES.some(({ bytes }) => bytes.indexOf(head) === 0)
}

function looksLikeUtf16(head: Buffer): boolean {
  return head.length >= 6 && head[0] !== 0x0a && (alternates(head, 0) || alternates(head, 1))
}

/**
 * JSON in UTF-16 that is also valid UTF-8 is left to the JSON parser, which gives the same advice under its own code.
 */
export function refuseWrongKind(head: Buffer, charset: Charset, isJson = false): void {
  if (charset.newline.length > 1) return
  const isWide = looksLikeUtf16(head) && !(isJson && isUtf8(head))
  const found = isWide ? UNMARKED_UTF16 : SIGNATURES.find(({ bytes }) => bytes[0] === head[0] && hasPrefix(head, bytes))
  if (found === undefined) return
  const { kind, advice, adviceInPart } = found
  const fault = `is not valid ${charset.name} at line 1, column 1: it looks like ${kind}`
  const offset = head.findIndex((byte) => byte <= 6 || byte >= 0x80)
  throw bodyError('BODY_INVALID_TEXT', { fault, advice, adviceInPart }, { offset, line: 1, column: 1 })
}

function hasPrefix(head: Buffer, bytes: Buffer): boolean {
  return bytes.equals(head.subarray(0, bytes.length))
}
