import { type BodyError, bodyError } from '../errors.js'
import { charsetFor } from '../text/charset.js'
import { decodeStrictly } from '../text/unicode.js'

/** What the headers of one part say (RFC 7578, section 4). */
export interface PartHead {
  /** The name of the field. Only a part outside multipart/form-data may have none. */
  readonly name: string | undefined
  /** The sender's text without any folders, which is no safe path. `undefined` for a field. */
  readonly filename: string | undefined
  /** The Content-Type that the sender claims, or `text/plain` if it names none. */
  readonly type: string
  /** With keys in lower case. */
  readonly headers: Readonly<Record<string, string | undefined>>
}

/** `index` counts the parts from 0. No message names a field, as that name is the sender's data. */
export function invalidPart(index: number, fault: string, advice: string): BodyError {
  return bodyError('BODY_INVALID_FORM', { subject: { part: index }, fault, advice })
}

/** A line that begins with two hyphens is a boundary that came too soon. */
const HEADER = /(?!--)([\w!#$%&'*+.^`|~-]+)[ \t]*:([^\r\n]*(?:\r?\n[ \t][^\r\n]*)*)\r?\n/y
const SINGLE = ['content-disposition', 'content-type', 'content-transfer-encoding']

/** An object with this as its prototype inherits nothing, and is faster than one with none. */
const NOTHING: object = Object.create(null)

/** Each line of `text` has its line end. */
export function parseHead(text: string, index: number): PartHead {
  const headers: Record<string, string> = Object.create(NOTHING)
  for (HEADER.lastIndex = 0; HEADER.lastIndex < text.length; ) {
    const match = HEADER.exec(text)
    const key = match?.[1]?.toLowerCase()
    if (key === undefined)
      throw invalidPart(index, 'has a line that is no header', 'End its headers with an empty line')
    const folded = match?.[2]?.trim() ?? ''
    const value = folded.includes('\n') ? folded.replace(/\r?\n/g, '') : folded
    const earlier = headers[key]
    if (earlier !== undefined && SINGLE.includes(key)) throw invalidPart(index, `has ${key} twice`, `Remove one`)
    headers[key] = earlier === undefined ? value : `${earlier}, ${value}`
  }
  const coding = headers['content-transfer-encoding']
  if (coding && !/^(?:binary|[78]bit)$/i.test(coding)) {
    throw invalidPart(
      index,
      'has a Content-Transfer-Encoding such as base64 or quoted-printable',
      'Send its plain bytes',
    )
  }
  const disposition = headers['content-disposition'] ?? ''
  const parameters = parametersOf(disposition, index)
  const textOf = disposition.includes('*') ? extendedText : plainText
  const path = textOf(parameters, 'filename', index)
  return {
    name: textOf(parameters, 'name', index),
    filename: path?.slice(Math.max(path.lastIndexOf('/'), path.lastIndexOf('\\')) + 1).replace(/^\.\.?$/, ''),
    type: headers['content-type']?.replace(/^[^;]*/, (type) => type.toLowerCase()) || 'text/plain',
    headers,
  }
}

/** Some senders escape a quote with a backslash. Browsers do not, so their value may end in one. */
const PARAMETERS = [
  /;[ \t]*([^;=\s"]+)[ \t]*=(?:[ \t]*"((?:[^"\\]|\\.)*)"[ \t]*|([^;"]*))(?=;|$)|;[ \t]*(?=;|$)/sy,
  /;[ \t]*([^;=\s"]+)[ \t]*=(?:[ \t]*"([^"]*)"[ \t]*|([^;"]*))(?=;|$)|;[ \t]*(?=;|$)/sy,
]

function parametersOf(disposition: string, index: number): Map<string, string> {
  const start = disposition.search(/[^\w \t-]|$/)
  for (const pattern of PARAMETERS) {
    const parameters = new Map<string, string>()
    let at = start
    for (pattern.lastIndex = at; at < disposition.length; at = pattern.lastIndex) {
      const match = pattern.exec(disposition)
      const key = match?.[1]?.toLowerCase()
      if (match === null || parameters.has(key as string)) break
      if (key !== undefined) parameters.set(key, match[2] ?? (match[3] as string).trim())
    }
    if (at === disposition.length) return parameters
  }
  throw invalidPart(
    index,
    'has a Content-Disposition that cannot be read',
    'Give each parameter once, with a quote in it as %22',
  )
}

function plainText(parameters: Map<string, string>, key: string): string | undefined {
  const text = parameters.get(key)
  if (text === undefined || !/["%]/.test(text)) return text
  return text.replace(/\\"|%(?:22|0a|0d)/gi, (found) => (found[0] === '%' ? byteOf(found) : '"'))
}

/** The form of RFC 8187 wins, and RFC 2231 lets a mail library cut that into numbered pieces. */
function extendedText(parameters: Map<string, string>, key: string, index: number): string | undefined {
  const pieces: string[] = []
  for (let at = 0; parameters.has(`${key}*${at}*`) || parameters.has(`${key}*${at}`); at++) {
    pieces.push(parameters.get(`${key}*${at}*`) ?? parameters.get(`${key}*${at}`) ?? '')
  }
  const extended = parameters.get(`${key}*`) ?? (parameters.has(`${key}*0*`) ? pieces.join('') : undefined)
  if (extended === undefined) return pieces.length > 0 ? pieces.join('') : plainText(parameters, key)

  const [, label, escaped = ''] = /^([^']*)'[^']*'([ -~]*)$/.exec(extended) ?? []
  if (label === undefined)
    throw invalidPart(index, `has a ${key}* that is not as RFC 8187 says`, `Begin it with UTF-8''`)
  const bytes = Buffer.from(escaped.replace(/%[\da-f]{2}/gi, byteOf), 'latin1')
  return decodeStrictly(charsetFor(label || undefined, bytes), bytes, { start: 0 })
}

function byteOf(percentEscape: string): string {
  return String.fromCharCode(Number.parseInt(percentEscape.slice(1), 16))
}
