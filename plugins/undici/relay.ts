import { validateHeaderName, validateHeaderValue } from 'node:http'
import type { FastifyReply } from 'fastify'
import { Reader, type Source } from '../../src/api/reader.js'
import { ignore } from '../../src/core/bytes.js'
import { BodyError } from '../../src/core/errors/errors.js'
import { unknownTransferCoding } from '../../src/core/http/messages.js'
import { mediaTypeOf } from '../../src/core/text/media-type.js'
import { asSent } from '../fastify/reply/send.js'
import { type Relaying, StreamedResponse } from '../fastify/reply/streamed-response.js'
import { answerOf } from './answer.js'
import type { Headers } from './hop-by-hop.js'
import { DIGESTS, endToEnd, oneContentType } from './hop-by-hop.js'
import { asResponseError } from './upstream-errors.js'

/** What `forward` and undici's `request` give, or the app's own change of that. */
export interface Relayed {
  statusCode: number
  headers: Headers
  body: Source
}

type Value = string | string[]
type ReplyOfAnyServer = Pick<FastifyReply, 'raw' | 'sendParts'>

/** These describe the upstream's bytes, so no value of the app's may stand beside those bytes. */
const OF_THE_BYTES = ['content-length', 'content-encoding', 'content-range', 'etag', ...DIGESTS]

/** Headers that are no lists. If the upstream doubles one, the first counts, as in Node's own client. */
const SINGLE_VALUED =
  /^(?:age|content-(?:disposition|length|location|range)|date|etag|expires|last-modified|location|retry-after)$/

/**
 * Sends an upstream's status, end-to-end headers and bytes through Fastify's reply, and returns that reply.
 * @example app.post('/chat', async (request, reply) => relay(reply, await forward(request, upstream)))
 */
export function relay<Given extends ReplyOfAnyServer>(given: Given, { statusCode, headers, body }: Relayed): Given {
  const reader = answerOf(body)?.rawReader() ?? Reader.from(asSent(body))
  const reply = given as unknown as FastifyReply
  if (typeof reply.sendParts !== 'function') {
    reader.close().catch(ignore)
    throw new Error('relay needs fastify-body-reader. Register it first.')
  }
  const response = new StreamedResponse(reply)
  response.own(reader)
  try {
    const theirs = checkHead(statusCode, headers)
    response.relay(reader, () => setHead(reply, statusCode, theirs))
  } catch (error) {
    response.fail(error)
  }
  return given
}

/** The upstream's headers, as Node can send them. Node would throw for a bad one later, where nothing catches it. */
function checkHead(statusCode: number, headers: Headers): Map<string, Value> {
  const refusal = unknownTransferCoding(headers['transfer-encoding'])
  if (refusal !== undefined) throw asResponseError(refusal)
  if (!(statusCode >= 200 && statusCode <= 599)) throw invalidHead('a status that HTTP does not have')
  const theirs = endToEnd(headers)
  for (const [name, value] of theirs) {
    // On HTTP/2, Node refuses most lists. Only cookies cannot be joined (RFC 9110, section 5.3).
    if (Array.isArray(value) && name !== 'set-cookie') theirs.set(name, joined(name, value))
    try {
      validateHeaderName(name)
      validateHeaderValue(name, String(value))
    } catch {
      throw invalidHead('a header with a character that is not allowed')
    }
  }
  if (!/^\d{1,15}$/.test(String(theirs.get('content-length') ?? 0)))
    throw invalidHead('a Content-Length that is no count')
  return theirs
}

function joined(name: string, values: string[]): string {
  if (name === 'content-type') return oneContentType(values) ?? ''
  return SINGLE_VALUED.test(name) ? (values[0] ?? '') : values.join(', ')
}

function invalidHead(what: string): BodyError {
  return new BodyError('BODY_INVALID_VALUE', `The response has ${what}.`, { statusCode: 502 })
}

/** Puts the upstream's status and headers on the reply, beside the app's. docs/undici.md has the table. */
function setHead(reply: FastifyReply, statusCode: number, theirs: Map<string, Value>): Relaying {
  const ours = reply.getHeaders() as Headers
  const ourStatus = reply.statusCode
  const hasOwnCors = ownsCors(ours)
  const changed: string[] = []
  const set = (name: string, value: Value | undefined): void => {
    changed.push(name)
    if (ours[name] !== undefined) removeHeader(reply, name)
    if (value !== undefined) reply.header(name, value)
  }

  for (const name of OF_THE_BYTES) if (ours[name] !== undefined && !theirs.has(name)) set(name, undefined)
  for (const [name, value] of theirs) {
    const own = ours[name]
    if (hasOwnCors && name.startsWith('access-control-')) continue
    if (own === undefined || name === 'content-type' || OF_THE_BYTES.includes(name)) set(name, value)
    else if (name === 'set-cookie') set(name, [own, value].flat())
    else if (name === 'vary') set(name, bothVary(own, value))
  }
  reply.code(statusCode)

  const undo = (): void => {
    reply.code(ourStatus)
    for (const name of changed) {
      removeHeader(reply, name)
      if (ours[name] !== undefined) reply.header(name, ours[name])
    }
  }
  const isLive = mediaTypeOf(theirs.get('content-type') as string | undefined) === 'text/event-stream'
  return { undo, isLive, mayCompress: !isLive && mayTransform(theirs) }
}

/** Fastify copies its headers to the raw response when it sends a stream, and middleware sets its own there. */
function removeHeader(reply: FastifyReply, name: string): void {
  reply.removeHeader(name)
  if (reply.raw.hasHeader(name)) reply.raw.removeHeader(name)
}

/** An app that answers only some origins sets just `Vary: Origin` for the others. An upstream must not let those in. */
function ownsCors(ours: Headers): boolean {
  if (Object.keys(ours).some((name) => name.startsWith('access-control-'))) return true
  return ours.vary !== undefined && /(?:^|,)\s*origin\s*(?:,|$)/i.test(String(ours.vary))
}

/** `Origin` and `accept, origin` give `Origin, accept`. */
function bothVary(...headers: Value[]): string {
  const names = new Map<string, string>()
  for (const name of headers.join().split(/\s*,\s*/))
    if (!names.has(name.toLowerCase())) names.set(name.toLowerCase(), name)
  return names.has('*') ? '*' : [...names.values()].join(', ')
}

/** @fastify/compress ignores `no-transform`, and would leave a digest or a range that no longer fits the bytes. */
function mayTransform(theirs: Map<string, Value>): boolean {
  if (theirs.has('content-range') || DIGESTS.some((name) => theirs.has(name))) return false
  return !/no-transform/i.test(String(theirs.get('cache-control')))
}
