import type { IncomingHttpHeaders } from 'node:http'
import { Content, storeOf } from '../../src/api/content.js'
import { badValue } from '../../src/core/arguments.js'
import { isBytesOrText } from '../../src/core/bytes.js'
import { charsetLabel, mediaTypeOf } from '../../src/core/text/media-type.js'
import type { Headers } from './hop-by-hop.js'
import { DIGESTS, endToEnd } from './hop-by-hop.js'

/** What `forward` sends, and the headers of the request that would be wrong for it. `undefined` removes one. */
export interface Outgoing {
  readonly body: Content
  readonly labels: Headers
  /** Called once no attempt will read the body any more. */
  done(): void
}

/** undici sets the first two itself, and refuses the last. */
const NOT_FORWARDED = ['host', 'content-length', 'expect']

const OF_THE_OLD_BYTES: Headers = Object.fromEntries(['content-encoding', ...DIGESTS].map((name) => [name, undefined]))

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
  const headers = endToEnd(incoming)
  for (const name of NOT_FORWARDED) headers.delete(name)
  for (const change of [...changes, { 'content-length': size ? String(size) : undefined }]) {
    for (const [name, value] of Object.entries(change)) {
      if (value === undefined) headers.delete(name.toLowerCase())
      else headers.set(name.toLowerCase(), value)
    }
  }
  return Object.fromEntries(headers)
}
