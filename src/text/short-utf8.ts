/** The most bytes that `decodeShortUtf8` takes. Above this, Node's `transcode` is worth what it costs to call. */
export const SHORT_UTF8: number = 16 * 1024

const NOT_ASCII = 0x80808080 | 0

const input = new Uint8Array(SHORT_UTF8 + 4)
const output = Buffer.allocUnsafeSlow(2 * SHORT_UTF8)
const from = new DataView(input.buffer)
const to = new DataView(output.buffer)

/**
 * The text of bytes that are known to be well-formed UTF-8. Most of a document is ASCII, even in other languages,
 * and this takes four such bytes in a step, where V8 before Node 24 takes each byte singly, and twice.
 */
export function decodeShortUtf8(bytes: Buffer): string {
  const end = bytes.length
  input.set(bytes)
  // No step of four can run past the end, into what an earlier call left there.
  input[end] = 0xff
  let written = 0
  for (let at = 0; at < end; ) {
    const four = from.getInt32(at, true)
    if ((four & NOT_ASCII) === 0) {
      to.setInt32(written, (four & 0xff) | ((four & 0xff00) << 8), true)
      to.setInt32(written + 4, ((four >> 16) & 0xff) | ((four >> 24) << 16), true)
      at += 4
      written += 8
      continue
    }
    let unit = four & 0xff
    if (unit < 0x80) {
      at += 1
    } else if (unit < 0xe0) {
      unit = ((unit & 0x1f) << 6) | ((four >> 8) & 0x3f)
      at += 2
    } else if (unit < 0xf0) {
      unit = ((unit & 0x0f) << 12) | ((four >> 2) & 0xfc0) | ((four >> 16) & 0x3f)
      at += 3
    } else {
      const point = ((unit & 0x07) << 18) | ((four << 4) & 0x3f000) | ((four >> 10) & 0xfc0) | ((four >> 24) & 0x3f)
      to.setUint16(written, 0xd800 + ((point - 0x10000) >> 10), true)
      written += 2
      unit = 0xdc00 + (point & 0x3ff)
      at += 4
    }
    to.setUint16(written, unit, true)
    written += 2
  }
  return output.toString('utf16le', 0, written)
}
