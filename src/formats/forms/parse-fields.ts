import { isUtf8 } from 'node:buffer'
import { charsetFor, decodeText } from '../../core/text/charset.js'
import { type Charset, findMark, invalidText, UTF8 } from '../../core/text/unicode.js'
import { refuseWrongKind } from '../../core/text/wrong-kind.js'

const [PERCENT, AMPERSAND, PLUS, EQUALS, SPACE, ESCAPE] = [0x25, 0x26, 0x2b, 0x3d, 0x20, 0x1b]

const HEX = Int8Array.from({ length: 256 }, (_, byte) =>
  '0123456789abcdef'.indexOf(String.fromCharCode(byte).toLowerCase()),
)

/**
 * Parses application/x-www-form-urlencoded. URLSearchParams cannot do it alone: it reads every escape as
 * UTF-8, and turns what does not fit into U+FFFD. `fallback` is the `charset` option.
 */
export function parseForm(body: Buffer, label: string | undefined, fallback?: string): URLSearchParams {
  const fields = new URLSearchParams()
  eachField(body, label, fallback, (name, value) => fields.append(name, value))
  return fields
}

/** `size` is the value's byte count without its escapes. */
type Visit = (name: string, value: string, size: number) => void

/** The same a field at a time. It keeps no list, so a visitor that throws at a limit has bounded the memory too. */
export function eachField(body: Buffer, label: string | undefined, fallback: string | undefined, visit: Visit): void {
  // A mark or a wide charset describes the text around the escapes, which are then UTF-8.
  const mark = findMark(body)
  const outer = mark?.charset ?? charsetFor(label, body, { fallback })
  const isWrapped = mark !== undefined || outer.newline.length > 1
  if (!isWrapped) refuseWrongKind(body, outer)
  const bytes = withoutLineEnd(isWrapped ? Buffer.from(decodeText(body, label, { fallback })) : body)
  const plain = unescaped(bytes)
  const latin1 = plain.toString('latin1')

  // A browser fills in a field named _charset_, as it never puts a charset in Content-Type.
  const stated =
    label === undefined && latin1.includes('_charset_=') && /(?:^|&)_charset_=([\w-]+)/.exec(bytes.toString('latin1'))
  const named = isWrapped ? UTF8 : stated ? charsetFor(stated[1], bytes) : outer
  // The form is judged as a whole. Its parts are kept apart by ASCII, so no character spans two.
  let isAllUtf8: boolean | undefined
  const charset = named.otherwise ?? named
  const textOf = (start: number, end: number, isAscii: boolean): string => {
    if (isAscii && charset.newline.length === 1) return latin1.slice(start, end)
    isAllUtf8 ??= (named === UTF8 || named.otherwise !== undefined) && isUtf8(plain)
    return isAllUtf8 ? plain.toString('utf8', start, end) : decodePart(bytes, plain, start, end, charset)
  }

  // Only `bytes` tells a separator from an escaped one. `at` counts there, and `start` and `end` count in `plain`.
  let name: string | undefined
  let isAscii = true
  for (let at = 0, start = 0, end = 0; at <= bytes.length; at++, end++) {
    const byte = at < bytes.length ? bytes[at] : AMPERSAND
    if (byte === AMPERSAND) {
      if (name !== undefined) visit(name, textOf(start, end, isAscii), end - start)
      else if (end > start) visit(textOf(start, end, isAscii), '', 0)
      name = undefined
    } else if (byte === EQUALS && name === undefined) {
      name = textOf(start, end, isAscii)
    } else {
      if (byte === PERCENT && escapeAt(bytes, at) >= 0) at += 2
      // ISO-2022-JP spells other characters in ASCII, after an ESC.
      if ((plain[end] as number) >= 0x80 || plain[end] === ESCAPE) isAscii = false
      continue
    }
    start = end + 1
    isAscii = true
  }
}

/** An editor ends a file with one. A line end that is meant as data is escaped. */
function withoutLineEnd(bytes: Buffer): Buffer {
  let end = bytes.length
  while (bytes[end - 1] === 0x0a || bytes[end - 1] === 0x0d) end--
  return end === bytes.length ? bytes : bytes.subarray(0, end)
}

function unescaped(bytes: Buffer): Buffer {
  const plain = Buffer.allocUnsafe(bytes.length)
  let length = 0
  for (let at = 0; at < bytes.length; at++) {
    let byte = bytes[at] as number
    if (byte === PLUS) {
      byte = SPACE
    } else if (byte === PERCENT && escapeAt(bytes, at) >= 0) {
      byte = escapeAt(bytes, at)
      at += 2
    }
    plain[length++] = byte
  }
  return plain.subarray(0, length)
}

/** The byte that a percent escape at `at` stands for. It is negative for a stray percent sign, which is no escape. */
function escapeAt(bytes: Buffer, at: number): number {
  return ((HEX[bytes[at + 1] ?? 0] as number) << 4) | (HEX[bytes[at + 2] ?? 0] as number)
}

function decodePart(sent: Buffer, plain: Buffer, start: number, end: number, charset: Charset): string {
  const text = charset.decode(plain.subarray(start, end))
  if (typeof text === 'string') return text
  let offset = 0
  for (let good = 0; good < start + text; good++)
    offset += sent[offset] === PERCENT && escapeAt(sent, offset) >= 0 ? 3 : 1
  throw invalidText(charset, offset)
}
