import iconv from 'iconv-lite'
import { throwIfShortOfDescriptors } from '../load.js'
import { type Charset, UTF8 } from './unicode.js'

// iconv-lite has the variants that senders use, such as the Windows additions to EUC-KR, where ICU has IBM's. Where it
// differs from the WHATWG Encoding Standard, it is mended here. Pinned by test/core/text/charset.test.ts.

const { newline } = UTF8
const REPLACEMENT = '\ufffd'
const ALL_BYTES = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte))

const ALIASES: Record<string, string> = { 'x-mac-cyrillic': 'macukraine', gbk: 'gb18030' }

const MENDED_BYTES: Record<string, Record<number, string>> = {
  'koi8-u': { 174: '\u045e', 190: '\u040e' },
  macintosh: { 189: '\u03a9', 219: '\u20ac', 240: '\uf8ff' },
  'x-mac-cyrillic': { 255: '\u20ac' },
}

const legacyCharsets = new Map<string, Charset>()

/** `name` is the standard's, or that of a code page. */
export function legacyCharset(name: string): Charset | undefined {
  const charset = legacyCharsets.get(name) ?? buildCharset(name)
  if (charset !== undefined) legacyCharsets.set(name, charset)
  return charset
}

function buildCharset(name: string): Charset | undefined {
  if (name === 'iso-2022-jp') return { name, newline, isStateful: true, decode: decodeIso2022 }
  const codec = ALIASES[name] ?? name
  if (!exists(codec)) return undefined
  const characters = iconv.decode(ALL_BYTES, codec, { stripBOM: false }).split('')
  if (characters.length === ALL_BYTES.length) return singleByte(name, characters)
  if (codec === 'gb18030') return { name, newline, decode: decodeGb18030 }
  if (codec === 'shift_jis') return { name, newline, decode: decodeShiftJis }
  return { name, newline, decode: (bytes) => strictly(bytes, codec) }
}

/** iconv-lite loads its tables at their first use, and takes a failure there for an unknown name. */
function exists(codec: string): codec is iconv.Encoding {
  if (codec === '') return false
  if (iconv.encodingExists(codec)) return true
  throwIfShortOfDescriptors()
  return false
}

function singleByte(name: string, given: string[]): Charset {
  const characters = given.map((character, byte) => {
    const isControl = character === REPLACEMENT && byte < 0xa0 && name.startsWith('windows-')
    return MENDED_BYTES[name]?.[byte] ?? (isControl ? String.fromCharCode(byte) : character)
  })
  const units = Buffer.from(characters.join(''), 'utf16le')
  const unlike = ALL_BYTES.filter((byte) => characters[byte] !== String.fromCharCode(byte))
  const notLatin1 = new RegExp(`[${Buffer.from(unlike).toString('hex').replace(/../g, '\\x$&')}]`)
  return {
    name,
    newline,
    isSingleByte: true,
    decode(bytes: Buffer): string | number {
      const latin1 = bytes.toString('latin1')
      if (!notLatin1.test(latin1)) return latin1
      const wide = Buffer.allocUnsafe(2 * bytes.length)
      for (let at = 0; at < bytes.length; at++) {
        const entry = 2 * (bytes[at] as number)
        wide[2 * at] = units[entry] as number
        wide[2 * at + 1] = units[entry + 1] as number
      }
      const text = wide.toString('utf16le')
      return text.includes(REPLACEMENT) ? text.indexOf(REPLACEMENT) : text
    },
  }
}

function strictly(bytes: Buffer, codec: iconv.Encoding): string | number {
  const text = iconv.decode(bytes, codec, { stripBOM: false })
  const replaced = text.indexOf(REPLACEMENT)
  return replaced === -1 ? text : iconv.encode(text.slice(0, replaced), codec).length
}

/**
 * A decoder that uses iconv-lite, except for byte sequences where `own` returns a character, or `null` to refuse one.
 */
function withExceptions(codec: iconv.Encoding, sequences: RegExp, own: (bytes: string) => string | null | undefined) {
  return (bytes: Buffer): string | number => {
    let text = ''
    let start = 0
    for (const { 0: sequence, index } of bytes.toString('latin1').matchAll(sequences)) {
      const character = own(sequence)
      if (character === undefined) continue
      const before = strictly(bytes.subarray(start, index), codec)
      if (typeof before === 'number') return start + before
      if (character === null) return index
      text += before + character
      start = index + sequence.length
    }
    const rest = strictly(bytes.subarray(start), codec)
    return typeof rest === 'number' ? start + rest : text + rest
  }
}

/** The sequences that GB18030-2022 moved out of the private use area, and the one that spells U+FFFD itself. */
const GB_SEQUENCES =
  'a6d9 a6da a6db a6dc a6dd a6de a6df a6ec a6ed a6f3 fe59 fe61 fe66 fe67 fe6d fe7e fe90 fea0 8431a437'
const GB_CHARACTERS =
  '\ufe10\ufe12\ufe11\ufe13\ufe14\ufe15\ufe16\ufe17\ufe18\ufe19\u9fb4\u9fb5\u9fb6\u9fb7\u9fb8\u9fb9\u9fba\u9fbb\ufffd'
const GB_MENDED = new Map(
  GB_SEQUENCES.split(' ').map((hex, index) => [Buffer.from(hex, 'hex').toString('latin1'), GB_CHARACTERS[index]]),
)

const decodeGb18030 = withExceptions('gb18030', /[\x81-\xfe](?:\d[\x81-\xfe]\d|.)/gs, (sequence) => {
  const isUnassigned = (sequence > '\x84\x31\xa4\x39' && sequence < '\x90') || sequence > '\xe3\x32\x9a\x35'
  return sequence.length === 4 && isUnassigned ? null : GB_MENDED.get(sequence)
})

/** iconv-lite lacks the last row of the user-defined characters. */
const decodeShiftJis = withExceptions('shift_jis', /[\x81-\x9f\xe0-\xfc][\x40-\x7e\x80-\xfc]/g, (sequence) => {
  const trail = sequence.charCodeAt(1)
  return sequence[0] === '\xf9' ? String.fromCharCode(0xe69c + trail - (trail < 0x7f ? 0x40 : 0x41)) : undefined
})

/** iconv-lite lacks this one. Where it fails, it is decoded again a byte at a time, for the offset. */
function decodeIso2022(bytes: Buffer): string | number {
  const fresh = () => new TextDecoder('iso-2022-jp', { fatal: true })
  let offset = 0
  try {
    return fresh().decode(bytes)
  } catch {
    try {
      for (const decoder = fresh(); offset < bytes.length; offset++) {
        decoder.decode(bytes.subarray(offset, offset + 1), { stream: true })
      }
      return offset - 1
    } catch {
      return offset
    }
  }
}
