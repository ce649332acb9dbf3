import type { IncomingHttpHeaders } from 'node:http'
import { bodyError } from '../errors/errors.js'
import { Checksum, type ExpectedDigest } from '../limit/checksum.js'

// Content-Digest (RFC 9530) is a dictionary of structured fields (RFC 9651), such as `sha-256=:<base64>:, other=1;a=b`.
// A member that we do not know may have any type, so the whole grammar is needed to find where each one ends.

const KEY = /[a-z*][a-z\d_.*-]*/.source
const BARE_ITEM = [
  /@?-?\d{1,15}(?:\.\d{1,3})?/, // A number or a date
  /"(?:[ !#-[\]-~]|\\["\\])*"/, // A string
  /%"[ !#-~]*"/, // A display string
  /[A-Za-z*][\w!#$%&'*+.^`|~:/-]*/, // A token
  /:[A-Za-z\d+/=]*:/, // Bytes
  /\?[01]/, // A boolean
]
  .map(({ source }) => source)
  .join('|')
const PARAMETERS = `(?:; *${KEY}(?:=(?:${BARE_ITEM}))?)*`
const INNER_LIST = String.raw`\( *(?:(?:${BARE_ITEM})${PARAMETERS}(?: +|(?=\))))*\)`
const MEMBER = new RegExp(
  String.raw`(${KEY})(?:=(${BARE_ITEM}|${INNER_LIST}))?${PARAMETERS}[ \t]*(?:,[ \t]*(?!$)|$)`,
  'y',
)

/** The two algorithms that RFC 9530 lists as active, with their names in node:crypto. */
const ALGORITHMS = new Map([
  ['sha-512', 'sha512'],
  ['sha-256', 'sha256'],
])

/** Each key with the text of its value. Of a key that comes twice, the last counts. `undefined` if it is malformed. */
function parseDictionary(text: string): Map<string, string> | undefined {
  const members = new Map<string, string>()
  for (MEMBER.lastIndex = 0; MEMBER.lastIndex < text.length; ) {
    const match = MEMBER.exec(text)
    if (match === null) return undefined
    members.set(match[1] as string, match[2] ?? '')
  }
  return members
}

/** The check that a request's Content-Digest or Content-MD5 asks for. It throws if that header is of no use. */
export function checksumOfHeaders(headers: IncomingHttpHeaders): Checksum | undefined {
  const { 'content-digest': digest, 'content-md5': md5 } = headers
  if (digest !== undefined) return checksumOfContentDigest(String(digest).trim())
  return md5 === undefined ? undefined : new Checksum([{ algorithm: 'md5', digest: md5 }], 'Content-MD5')
}

function checksumOfContentDigest(header: string): Checksum {
  const details = { headers: { 'want-content-digest': 'sha-512=10, sha-256=10' } }
  const members = parseDictionary(header)
  const digests: ExpectedDigest[] = []
  for (const [key, algorithm] of ALGORITHMS) {
    const value = members?.get(key)
    if (value === undefined) continue
    // Decoded here, so that hex between the colons is not taken for the digest.
    const base64 = /^:([A-Za-z\d+/]+={0,2}):$/.exec(value)?.[1]
    digests.push({ algorithm, digest: base64 && Buffer.from(base64, 'base64').toString('hex') })
  }
  if (digests.length > 0) return new Checksum(digests, 'Content-Digest', details)
  const fault = members === undefined ? 'is malformed' : 'names no algorithm that is checked here'
  const advice = 'Send sha-256=:<base64>: or sha-512=:<base64>:'
  throw bodyError('BODY_INVALID_CHECKSUM', { subject: 'Content-Digest', fault, advice }, details)
}
