import { isUtf8 } from 'node:buffer'
import { type BodyError, bodyError } from '../../core/errors/errors.js'
import { decodeParameter, parametersOf } from './disposition.js'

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
const SINGLE = ['content-disposition', 'content-transfer-encoding']

/** An object with this as its prototype inherits nothing, and is faster than one with none. */
const NOTHING: object = Object.create(null)

/** A head as it is kept. Its headers take many times the memory of their text, so they are parsed again if wanted. */
export interface Head extends Omit<PartHead, 'headers'> {
  readonly text: string
}

/** Each line of `text` has its line end. */
export function parseHeaders(text: string, index: number): Record<string, string> {
  const headers: Record<string, string> = Object.create(NOTHING)
  for (HEADER.lastIndex = 0; HEADER.lastIndex < text.length; ) {
    const match = HEADER.exec(text)
    const key = match?.[1]?.toLowerCase()
    if (key === undefined)
      throw invalidPart(index, 'has a line that is no header', 'End its headers with an empty line')
    const folded = match?.[2]?.trim() ?? ''
    const value = folded.includes('\n') ? folded.replace(/\r?\n/g, '') : folded
    const earlier = headers[key]
    if (earlier !== undefined && SINGLE.includes(key)) throw invalidPart(index, `has ${key} twice`, 'Remove one')
    // Some clients write their default type, and then the one that their caller has given.
    headers[key] = earlier === undefined || key === 'content-type' ? value : `${earlier}, ${value}`
  }
  return headers
}

/** The head that browsers write for a field, with nothing to undo in its name. */
const PLAIN_FIELD = /^Content-Disposition: form-data; name="([^"%=\\\r\n]*)"\r\n$/

export function parseHead(text: string, index: number): Head {
  const name = PLAIN_FIELD.exec(text)?.[1]
  if (name !== undefined) return { name, filename: undefined, type: 'text/plain', text }
  const headers = parseHeaders(text, index)
  const coding = headers['content-transfer-encoding']
  if (coding && !/^(?:binary|[78]bit)$/i.test(coding)) {
    throw invalidPart(
      index,
      'has a Content-Transfer-Encoding such as base64 or quoted-printable',
      'Send its plain bytes',
    )
  }
  const parameters = parametersOf(headers['content-disposition'] ?? '')
  if (parameters === undefined) {
    const advice = 'Give each parameter once, with a quote in it as %22'
    throw invalidPart(index, 'has a Content-Disposition that cannot be read', advice)
  }
  const read = (key: string): string | undefined => {
    const value = decodeParameter(parameters, key)
    if (value !== null) return value
    throw invalidPart(index, `has a ${key}* that is not as RFC 8187 says`, "Begin it with UTF-8''")
  }
  const path = read('filename')
  return {
    name: read('name'),
    filename: path?.slice(Math.max(path.lastIndexOf('/'), path.lastIndexOf('\\')) + 1).replace(/^\.\.?$/, ''),
    type: headers['content-type']?.replace(/^[^;]*/, (type) => type.toLowerCase()) || 'text/plain',
    text,
  }
}

/**
 * A head in an unknown charset, as curl sends it on Windows. A filename is not worth the loss of its file, so its odd
 * bytes become escapes such as `%D6%D0`. A name must be right, and gives `undefined`.
 */
export function parseForeignHead(bytes: Buffer, index: number): Head | undefined {
  const latin1 = bytes.toString('latin1')
  // In Shift_JIS and GBK, the second byte of a character may be a backslash, which would be taken for a folder.
  const head = parseHead(latin1.replace(/(?<=[\x80-\xff])\\/g, '%5C'), index)
  const decode = (text: string | undefined, key: string): string | Buffer | undefined => {
    // A value from `filename*` or from encoded words is text already.
    const isDecoded = new RegExp(`;\\s*${key}(?:\\*|\\s*=\\s*"?=\\?)`, 'i').test(latin1) && !latin1.includes(text ?? '')
    if (text === undefined || isDecoded) return text
    const own = Buffer.from(text, 'latin1')
    return isUtf8(own) ? own.toString() : own
  }
  const [name, filename] = [decode(head.name, 'name'), decode(head.filename, 'filename')]
  if (Buffer.isBuffer(name)) return undefined
  return {
    ...head,
    name,
    filename: Buffer.isBuffer(filename) ? Array.from(filename, (byte) => ESCAPED[byte]).join('') : filename,
  }
}

const ESCAPED = Array.from({ length: 256 }, (_, byte) =>
  byte < 0x80 ? String.fromCharCode(byte) : `%${byte.toString(16).toUpperCase()}`,
)
