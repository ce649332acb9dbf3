import type { IncomingHttpHeaders } from 'node:http'
import { charsetLabel } from '../../src/core/text/media-type.js'

/** Headers that describe one connection, and that a gateway must not pass on (RFC 9110, section 7.6.1). */
const HOP_BY_HOP = new Set([
  'connection',
  'keep-alive',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
  'http2-settings',
])

/** The digests of a message's bytes, in each of their spellings. */
export const DIGESTS: readonly string[] = ['content-digest', 'repr-digest', 'digest', 'content-md5']

export type Headers = Record<string, string | string[] | undefined>

/** The headers that go on, with their names in lower case. `Connection: x-hop` leaves out `x-hop` too. */
export function endToEnd(headers: IncomingHttpHeaders | Headers): Map<string, string | string[]> {
  const kept = new Map<string, string | string[]>()
  let connection = ''
  for (const given of Object.keys(headers)) {
    const name = given.toLowerCase()
    const value = headers[given]
    if (name === 'connection') connection = String(value)
    const isOwn = HOP_BY_HOP.has(name) || name.startsWith(':') || name.startsWith('proxy-')
    if (!isOwn && value !== undefined) kept.set(name, value)
  }
  for (const name of connection.split(',')) kept.delete(name.trim().toLowerCase())
  return kept
}

/** Of a doubled Content-Type, the one that names a charset says most. */
export function oneContentType(header: string | string[] | undefined): string | undefined {
  return Array.isArray(header) ? (header.findLast((type) => charsetLabel(type) !== undefined) ?? header.at(-1)) : header
}
