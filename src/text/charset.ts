import { isAscii } from 'node:buffer'
import iconv from 'iconv-lite'
import { BodyError, quoted } from '../errors.js'
import { type Charset, decodeStrictly, findMark, UTF8, UTF16BE, UTF16LE, UTF32BE, UTF32LE } from './unicode.js'

const { newline } = UTF8

const ASCII: Charset = {
  name: 'US-ASCII',
  newline,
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

/**
 * The charset that a label names, or UTF-8 for none.
 * `head` is the start of the text. It settles the byte order of UTF-16 and UTF-32 that have no mark.
 */
export function charsetFor(label: string | undefined, head: Buffer): Charset {
  if (label === undefined || label === 'utf-8' || label === 'UTF-8') return UTF8
  const key = label.toLowerCase().replace(/[^a-z\d]/g, '')
  if (key === 'utf16') return head[0] === 0 ? UTF16BE : UTF16LE
  if (key === 'utf32') return head[0] === 0 ? UTF32BE : UTF32LE
  const name = OWN.has(key) ? key : (standardName(label) ?? standardName(key) ?? (CODE_PAGE.test(key) ? key : ''))
  const own = OWN.get(name.replace('-', ''))
  if (own !== undefined) return own
  if (name === 'windows-1252' || name === 'iso-2022-jp') return builtIn(name)
  if (iconv.encodingExists(name)) return tabled(name)
  throw new BodyError('BODY_UNSUPPORTED_CHARSET', `The charset ${quoted(label)} is not supported. Send UTF-8.`)
}

/** A whole body as text: by its byte-order mark, else its declared charset, else UTF-8. */
export function decodeText(bytes: Buffer, label: string | undefined): string {
  const mark = findMark(bytes)
  if (mark === undefined) return decodeStrictly(charsetFor(label, bytes), bytes, 0)
  return decodeStrictly(mark.charset, bytes.subarray(mark.bytes.length), mark.bytes.length)
}

/** Whether the text of these bytes, written as UTF-8, is these bytes again. */
export function isPlainUtf8(bytes: Buffer, label: string | undefined): boolean {
  return findMark(bytes) === undefined && charsetFor(label, bytes) === UTF8
}

/** The name in the WHATWG Encoding Standard, which reads Latin-1 as Windows-1252, as its senders mean it. */
function standardName(label: string): string | undefined {
  try {
    return new TextDecoder(label).encoding
  } catch {
    return undefined
  }
}

/** iconv-lite has the variants that senders use, such as the Windows additions to EUC-KR, where ICU has IBM's. */
function tabled(name: iconv.Encoding): Charset {
  return {
    name,
    newline,
    decode(bytes: Buffer): string | number {
      const text = iconv.decode(bytes, name, { stripBOM: false })
      const replaced = text.indexOf('\ufffd')
      // Of these charsets, GB18030 alone can spell U+FFFD itself.
      if (replaced === -1 || (name === 'gb18030' && iconv.encode(text, name).equals(bytes))) return text
      return iconv.encode(text.slice(0, replaced), name).length
    },
  }
}

/** For the two that iconv-lite lacks: all 256 bytes of Windows-1252, and ISO-2022-JP. */
function builtIn(name: string): Charset {
  return {
    name,
    newline,
    decode(bytes: Buffer): string | number {
      try {
        // In one shot, Node 20 reads Windows-1252 as Latin-1 and loses the euro sign. Streaming does not.
        const decoder = new TextDecoder(name, { fatal: true })
        return decoder.decode(bytes, { stream: true }) + decoder.decode()
      } catch {
        return firstRefused(name, bytes)
      }
    },
  }
}

function firstRefused(name: string, bytes: Buffer): number {
  const decoder = new TextDecoder(name, { fatal: true })
  let offset = 0
  try {
    for (; offset < bytes.length; offset++) decoder.decode(bytes.subarray(offset, offset + 1), { stream: true })
    return offset - 1
  } catch {
    return offset
  }
}
