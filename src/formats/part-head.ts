import { BodyError } from '../errors.js'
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
export function invalidPart(index: number, fault: string): BodyError {
  return new BodyError('BODY_INVALID_FORM', `The part at index ${index} ${fault}.`, { index })
}

/** A line that begins with two hyphens is a boundary that came too soon. */
const HEADER = /^(?!--)([\w!#$%&'*+.^`|~-]+)[ \t]*:([^\r]*)$/
const SINGLE = ['content-disposition', 'content-type', 'content-transfer-encoding']

export function parseHead(text: string, index: number): PartHead {
  const headers: Record<string, string> = Object.create(null)
  for (const line of text.replace(/\r?\n(?=[ \t])/g, '').split(/\r?\n/)) {
    if (line === '') continue
    const [, name, value = ''] = HEADER.exec(line) ?? []
    const key = name?.toLowerCase()
    if (key === undefined) throw invalidPart(index, 'has a line that is no header. End its headers with an empty line')
    if (key in headers && SINGLE.includes(key)) throw invalidPart(index, `has ${key} twice. Remove one`)
    headers[key] = key in headers ? `${headers[key]}, ${value.trim()}` : value.trim()
  }
  if (!/^(?:|binary|[78]bit)$/i.test(headers['content-transfer-encoding'] ?? '')) {
    throw invalidPart(index, 'has a Content-Transfer-Encoding such as base64 or quoted-printable. Send its plain bytes')
  }
  const parameters = parametersOf(headers['content-disposition'] ?? '', index)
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
  /;[ \t]*([^;=\s"]+)[ \t]*=(?:[ \t]*"((?:[^"\\]|\\.)*)"[ \t]*|([^;"]*))(?=;|$)|;[ \t]*(?=;|$)/gsy,
  /;[ \t]*([^;=\s"]+)[ \t]*=(?:[ \t]*"([^"]*)"[ \t]*|([^;"]*))(?=;|$)|;[ \t]*(?=;|$)/gsy,
]

function parametersOf(disposition: string, index: number): Map<string, string> {
  const list = disposition.replace(/^[\w-]*[ \t]*/, '')
  for (const pattern of PARAMETERS) {
    const parameters = new Map<string, string>()
    let length = 0
    for (const [whole, name, quoted, bare = ''] of list.matchAll(pattern)) {
      const key = name?.toLowerCase()
      if (key !== undefined && parameters.has(key)) break
      if (key !== undefined) parameters.set(key, quoted ?? bare.trim())
      length += whole.length
    }
    if (length === list.length) return parameters
  }
  throw invalidPart(
    index,
    'has a Content-Disposition that cannot be read. Give each parameter once, with a quote in it as %22',
  )
}

/** The form of RFC 8187 wins, and RFC 2231 lets a mail library cut that into numbered pieces. */
function textOf(parameters: Map<string, string>, key: string, index: number): string | undefined {
  let [extended, plain] = [parameters.get(`${key}*`), parameters.get(key)]
  const pieces: string[] = []
  for (let at = 0; parameters.has(`${key}*${at}*`) || parameters.has(`${key}*${at}`); at++) {
    pieces.push(parameters.get(`${key}*${at}*`) ?? parameters.get(`${key}*${at}`) ?? '')
  }
  if (parameters.has(`${key}*0*`)) extended ??= pieces.join('')
  else if (pieces.length > 0) plain = pieces.join('')
  if (extended === undefined)
    return plain?.replace(/\\"|%(?:22|0a|0d)/gi, (found) => (found[0] === '%' ? byteOf(found) : '"'))

  const [, label, escaped = ''] = /^([^']*)'[^']*'([ -~]*)$/.exec(extended) ?? []
  if (label === undefined) throw invalidPart(index, `has a ${key}* that is not as RFC 8187 says. Begin it with UTF-8''`)
  const bytes = Buffer.from(escaped.replace(/%[\da-f]{2}/gi, byteOf), 'latin1')
  return decodeStrictly(charsetFor(label || undefined, bytes), bytes, { start: 0 })
}

function byteOf(percentEscape: string): string {
  return String.fromCharCode(Number.parseInt(percentEscape.slice(1), 16))
}
