import type { IncomingHttpHeaders } from 'node:http'
import { Content, storeOf } from '../../src/api/content.js'
import { badValue } from '../../src/core/arguments.js'
import { isBytesOrText } from '../../src/core/bytes.js'
import { charsetLabel, mediaTypeOf } from '../../src/core/text/media-type.js'

export type Headers = Record<string, string | string[] | undefined>

/** What `forward` sends, and the headers of the request that would be wrong for it. `undefined` removes one. */
export interface Outgoing {
  readonly body: Content
  readonly labels: Headers
  /** Called once no attempt will read the body any more. */
  done(): void
}

/** RFC 9110, section 7.6.1, and the three that undici sets or refuses. */
const NOT_FORWARDED =
  /^(?::|proxy-|(?:connection|keep-alive|te|trailer|transfer-encoding|upgrade|http2-settings|host|content-length|expect)$)/

const OF_THE_OLD_BYTES: Headers = {
  'content-encoding': undefined,
  'content-md5': undefined,
  'content-digest': undefined,
  'repr-digest': undefined,
  digest: undefined,
}

/** The request's body as it was sent. */
export function ownBody(content: Content): Outgoing {
  const store = storeOf(content)
  // An uncached body can be read once, and a preParsing stream has done so. The upstream gets that stream's output.
  const isTaken = store.isReplaced && !store.spool(false).isCached
  // The header may not describe these bytes: a hook that decompresses removes it, and a host that does leaves it.
  const labels = { 'content-encoding': isTaken ? undefined : store.settings.encoding }
  return { body: isTaken ? content : content.raw, labels, done: () => {} }
}

/** The `body` option. `type` is the request's Content-Type. */
export function otherBody(given: unknown, type: string | undefined): Outgoing {
  if (given instanceof Content) return { body: given, labels: OF_THE_OLD_BYTES, done: given.retain() }
  if (!isBytesOrText(given)) throw new TypeError(badValue('body', 'a string, bytes or a Content', typeof given))
  // The caller has these bytes in memory already, so a file would save nothing.
  const body = Content.from(given, { spool: { threshold: Infinity, memory: Infinity } })
  const isRecoded =
    typeof given === 'string' && charsetLabel(type) !== undefined && !/^multipart/.test(mediaTypeOf(type))
  const labels = { ...OF_THE_OLD_BYTES, ...(isRecoded && { 'content-type': `${mediaTypeOf(type)}; charset=utf-8` }) }
  return { body, labels, done: () => void body.release() }
}

export function forwardedHeaders(
  incoming: IncomingHttpHeaders,
  changes: Headers[],
  size: number | undefined,
): IncomingHttpHeaders {
  const named = (incoming.connection ?? '')
    .toLowerCase()
    .split(',')
    .map((name) => name.trim())
  const headers = new Map(
    Object.entries(incoming).filter(([name]) => !NOT_FORWARDED.test(name) && !named.includes(name)),
  )
  for (const [name, value] of changes.flatMap(Object.entries)) headers.set(name.toLowerCase(), value)
  headers.set('content-length', size ? String(size) : undefined)
  return Object.fromEntries([...headers].filter(([, value]) => value !== undefined))
}
