import { isUtf8 } from 'node:buffer'
import { charsetFor, decodeText } from './charset.js'
import { type Charset, findMark, invalidText, UTF8 } from './unicode.js'
import { refuseWrongKind } from './wrong-kind.js'

const [PERCENT, AMPERSAND, PLUS, EQUALS, SPACE, ESCAPE] = [0x25, 0x26, 0x2b, 0x3d, 0x20, 0x1b]

const HEX = Int8Array.from({ length: 256 }, (_, byte) =>
  '0123456789abcdef'.indexOf(String.fromCharCode(byte).toLowerCase()),
)

/**
 * Parses application/x-www-form-urlencoded. URLSearchParams cannot do it alone: it reads every escape as
 * UTF-8, and turns what does not fit into U+FFFD. `fallback` is the `charset` option.
 */
export function parseForm(body: Buffer, label: string | undefined, fallback?: string): URLSearchParams {
  // A mark or a wide charset describes the text around the escapes, which are then UTF-8.
  const outer = findMark(body)?.charset ?? charsetFor(label, body, { fallback })
  const isWrapped = findMark(body) !== undefined || outer.newline.length > 1
  if (!isWrapped) refuseWrongKind(body, outer)
  const bytes = withoutLineEnd(isWrapped ? Buffer.from(decodeText(body, label, { fallback })) : body)
  const { plain, ends, isAscii } = unescapeParts(bytes)

  // A browser fills in a field named _charset_, as it never puts a charset in Content-Type.
  const stated =
    label === undefined && bytes.includes('_charset_=') && /(?:^|&)_charset_=([\w-]+)/.exec(bytes.toString('latin1'))
  const named = isWrapped ? UTF8 : stated ? charsetFor(stated[1], bytes) : outer
  // The form is judged as a whole. Its parts are kept apart by ASCII, so no character spans two.
  const isAllUtf8 = (named === UTF8 || named.otherwise !== undefined) && isUtf8(plain)
  const charset = named.otherwise ?? named
  const latin1 = plain.toString('latin1')
  const textOf = (part: number): string => {
    const [start, end] = [part === 0 ? 0 : (ends[part - 1] as number) + 1, ends[part] as number]
    if (isAscii[part] && charset.newline.length === 1) return latin1.slice(start, end)
    return isAllUtf8 ? plain.toString('utf8', start, end) : decodePart(bytes, plain, start, end, charset)
  }

  const fields = new URLSearchParams()
  for (let part = 0; part < ends.length; part++) {
    const hasValue = plain[ends[part] as number] === EQUALS
    const name = textOf(part)
    if (hasValue || name !== '') fields.append(name, hasValue ? textOf(++part) : '')
  }
  return fields
}

/** An editor ends a file with one. A line end that is meant as data is escaped. */
function withoutLineEnd(bytes: Buffer): Buffer {
  let end = bytes.length
  while (bytes[end - 1] === 0x0a || bytes[end - 1] === 0x0d) end--
  return bytes.subarray(0, end)
}

/** The form without its escapes, and for each name and value where it ends and whether it is ASCII. */
function unescapeParts(bytes: Buffer): { plain: Buffer; ends: number[]; isAscii: boolean[] } {
  const plain = Buffer.allocUnsafe(bytes.length)
  const ends: number[] = []
  const isAscii: boolean[] = []
  let length = 0
  let isName = true
  let isSimple = true
  for (let at = 0; at < bytes.length; at++) {
    let byte = bytes[at] as number
    if (byte === AMPERSAND || (byte === EQUALS && isName)) {
      ends.push(length)
      isAscii.push(isSimple)
      isName = byte === AMPERSAND
      isSimple = true
    } else if (byte === PLUS) {
      byte = SPACE
    } else if (byte === PERCENT && escapeAt(bytes, at) >= 0) {
      byte = escapeAt(bytes, at)
      at += 2
    }
    // ISO-2022-JP spells other characters in ASCII, after an ESC.
    if (byte >= 0x80 || byte === ESCAPE) isSimple = false
    plain[length++] = byte
  }
  ends.push(length)
  isAscii.push(isSimple)
  return { plain: plain.subarray(0, length), ends, isAscii }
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
