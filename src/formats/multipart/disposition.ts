import { charsetFor, isCharsetName } from '../../core/text/charset.js'

// The parameters of a part's Content-Disposition, as clients really write them.

type Parameters = Map<string, string>

/** Each is tried in turn on the whole header. A match has a key, and a quoted or a bare value. */
const SPELLINGS = [
  // A quote in a value has a backslash in front: filename="27\" screen.pdf"
  /;[ \t]*([^;=\s"]+)[ \t]*=(?:[ \t]*"((?:[^"\\]|\\.)*)"[ \t]*|([^;"]*))(?=;|$)|;[ \t]*(?=;|$)/sy,
  // Browsers do not escape a backslash, so a value may end in one: filename="dir\"
  /;[ \t]*([^;=\s"]+)[ \t]*=(?:[ \t]*"([^"]*)"[ \t]*|([^;"]*))(?=;|$)|;[ \t]*(?=;|$)/sy,
  // Guzzle and others escape nothing: filename="27" screen.pdf". Any `="` begins the next value.
  /;[ \t]*([^;=\s"]+)[ \t]*=(?:[ \t]*"((?:(?!=").)*?)"[ \t]*(?=;[ \t]*(?:[\w*-]+=|$)|$)|((?![ \t]*")[^;]*))|;[ \t]*(?=;|$)/sy,
]

/** Some clients leave a semicolon unescaped in the last parameter: filename*=utf-8''x;y.png */
const LOOSE_EXTENDED = /(;[ \t]*filename\*=[\w-]*'[\w-]*')([^"=]*)$/i

/** `undefined` if the header cannot be read, or has a parameter twice. */
export function parametersOf(disposition: string): Parameters | undefined {
  const escaped = (_all: string, key: string, value: string): string => key + value.replaceAll(';', '%3B')
  return asSpelt(disposition) ?? asSpelt(disposition.replace(LOOSE_EXTENDED, escaped))
}

function asSpelt(disposition: string): Parameters | undefined {
  // Some clients write multipart/form-data here, in the place of form-data.
  const start = disposition.search(/[^\w \t/-]|$/)
  for (const pattern of SPELLINGS) {
    const parameters: Parameters = new Map()
    let at = start
    for (pattern.lastIndex = at; at < disposition.length; at = pattern.lastIndex) {
      const match = pattern.exec(disposition)
      const key = match?.[1]?.toLowerCase()
      if (match === null || parameters.has(key as string)) break
      if (key !== undefined) parameters.set(key, match[2] ?? (match[3] as string).trim())
    }
    if (at === disposition.length) return parameters
  }
  return undefined
}

/** The form of RFC 8187 wins if it can be read. `null` if it cannot, and there is no other. */
export function decodeParameter(parameters: Parameters, key: string): string | undefined | null {
  const plain = parameters.get(key)
  // RFC 2231 lets a mail library cut a value into numbered pieces.
  const pieces: string[] = []
  for (let at = 0; parameters.has(`${key}*${at}*`) || parameters.has(`${key}*${at}`); at++) {
    pieces.push(parameters.get(`${key}*${at}*`) ?? parameters.get(`${key}*${at}`) ?? '')
  }
  const extended = parameters.get(`${key}*`) ?? (parameters.has(`${key}*0*`) ? pieces.join('') : undefined)
  if (extended === undefined) return pieces.length > 0 ? pieces.join('') : plain && unescapeName(plain)

  const [, label, escaped = ''] = /^([^']*)'[^']*'([ -~]*)$/.exec(extended) ?? []
  const text = label === undefined ? undefined : decoded(label || 'utf-8', parameterBytes(escaped, /%[\da-f]{2}/gi))
  return text ?? (plain === undefined ? null : unescapeName(plain))
}

function unescapeName(text: string): string {
  if (text.startsWith('=?')) return fromEncodedWords(text) ?? text
  if (!/["%]/.test(text)) return text
  return text.replace(/\\"|%(?:22|0a|0d)/gi, (found) => (found[0] === '%' ? byteOf(found) : '"'))
}

/** RFC 2047, which .NET uses for a name that is not ASCII: `=?utf-8?B?w6k=?=` is `é`. */
const ENCODED_WORD = /=\?([\w-]+)\?([bq])\?([!->@-~]*)\?=\s*/giy

function fromEncodedWords(text: string): string | undefined {
  const words = [...text.matchAll(ENCODED_WORD)]
  const label = words[0]?.[1]
  const isAllWords = words.reduce((length, [word]) => length + word.length, 0) === text.length
  if (label === undefined || !isAllWords || words.some((word) => word[1] !== label)) return undefined
  const pieces = words.map(([, , form = '', data = '']) =>
    form.toLowerCase() === 'b'
      ? Buffer.from(data, 'base64')
      : parameterBytes(data.replaceAll('_', ' '), /=[\da-f]{2}/gi),
  )
  return decoded(label, Buffer.concat(pieces))
}

function decoded(label: string, bytes: Buffer): string | undefined {
  const text = isCharsetName(label) ? charsetFor(label, bytes).decode(bytes) : undefined
  return typeof text === 'string' ? text : undefined
}

function parameterBytes(text: string, escapes: RegExp): Buffer {
  return Buffer.from(text.replace(escapes, byteOf), 'latin1')
}

function byteOf(hexEscape: string): string {
  return String.fromCharCode(Number.parseInt(hexEscape.slice(1), 16))
}
