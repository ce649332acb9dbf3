import { charsetFor, decodeText } from './charset.js'
import { type Charset, findMark, invalidText, UTF8 } from './unicode.js'

const [PERCENT, PLUS, SPACE] = [0x25, 0x2b, 0x20]

/**
 * Parses application/x-www-form-urlencoded. URLSearchParams cannot do it alone: it reads every escape as
 * UTF-8, and turns what does not fit into U+FFFD.
 */
export function parseForm(body: Buffer, label: string | undefined): URLSearchParams {
  // A mark or a wide charset describes the text around the escapes, which are then UTF-8.
  const isWrapped = findMark(body) !== undefined || charsetFor(label, body).newline.length > 1
  const bytes = isWrapped ? Buffer.from(decodeText(body, label)) : body
  const ascii = bytes.toString('latin1')
  // A browser fills in a field named _charset_, as it never puts a charset in Content-Type.
  const charset = isWrapped ? UTF8 : charsetFor(label ?? /(?:^|&)_charset_=([\w-]+)/.exec(ascii)?.[1], bytes)

  const fields = new URLSearchParams()
  for (const { 0: field, index: start } of ascii.matchAll(/[^&]+/g)) {
    const end = start + field.length
    const equals = field.includes('=') ? start + field.indexOf('=') : end
    fields.append(decodePart(bytes, start, equals, charset), decodePart(bytes, Math.min(equals + 1, end), end, charset))
  }
  return fields
}

function decodePart(body: Buffer, start: number, end: number, charset: Charset): string {
  const part = body.subarray(start, end)
  const plain = Buffer.allocUnsafe(part.length)
  let length = 0
  for (let at = 0; at < part.length; at++) {
    const escaped = escapeAt(part, at)
    plain[length++] = escaped ?? (part[at] === PLUS ? SPACE : (part[at] as number))
    if (escaped !== undefined) at += 2
  }
  const text = charset.decode(plain.subarray(0, length))
  if (typeof text === 'string') return text
  let offset = 0
  for (let good = 0; good < text; good++) offset += escapeAt(part, offset) === undefined ? 1 : 3
  throw invalidText(charset, start + offset)
}

/** The byte that a percent escape at `at` stands for. A stray percent sign is no escape. */
function escapeAt(part: Buffer, at: number): number | undefined {
  if (part[at] !== PERCENT) return undefined
  const digits = String.fromCharCode(part[at + 1] ?? 0, part[at + 2] ?? 0)
  return /^[\da-f]{2}$/i.test(digits) ? Number.parseInt(digits, 16) : undefined
}
