import type { IncomingHttpHeaders } from 'node:http'
import { Readable } from 'node:stream'
import { isUint8Array } from 'node:util/types'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { type Content, storeOf } from '../../../src/api/content.js'
import { ignore } from '../../../src/core/bytes.js'
import { charsetLabel, isJsonType } from '../../../src/core/text/media-type.js'
import { stringifyExactly } from '../../../src/formats/json/big-integers.js'
import { parseJson } from '../../../src/formats/json/parse.js'
import { isPlainObject } from '../../../src/formats/schema/keywords.js'
import { isDecompressor } from './compress.js'

// @fastify/reply-from, which @fastify/http-proxy uses too, sends `request.body` under the request's own headers. So it
// would send nothing where no parser ran, and decoded bytes under the labels of encoded ones.
// Pinned by test/fastify/compat/reply-from.test.ts.

interface FromOptions {
  method?: string
  body?: unknown
  contentType?: string
  rewriteRequestHeaders?: (request: FastifyRequest, headers: IncomingHttpHeaders) => IncomingHttpHeaders
}

/** What has become of a request's body on its way to the handler. */
export interface ParsedBody {
  readonly content: Content
  /** The stream that a preParsing hook put in the place of `request.raw`. */
  readonly payload: Readable | undefined
  /** What the plugin made of the body for its parser, if anything. */
  readonly decodedAs: 'json' | 'text' | 'bytes' | 'form' | undefined
}

/** How to send a body: a stream in the place of `request.body`, options to add, and headers to set or remove. */
interface Plan {
  stream?: Readable
  options?: FromOptions
  headers?: IncomingHttpHeaders
}

const DECODED = { 'content-encoding': undefined }

/** An instance does not list a plugin that its parent registered after it was made, though it has the decorator. */
export function hasReplyFrom(app: FastifyInstance | null): boolean {
  return (
    app?.hasPlugin !== undefined && (app.hasPlugin('@fastify/reply-from') || hasReplyFrom(Object.getPrototypeOf(app)))
  )
}

export function adaptReplyFrom(reply: FastifyReply, body: ParsedBody): void {
  const { request, from } = reply as FastifyReply & { from(source: unknown, options: FromOptions): FastifyReply }
  const parsed = watchBody(request)
  const adapted = (source: unknown, given?: FromOptions): FastifyReply => {
    const { stream, options, headers: changes } = planFor(request, body, parsed.value, given ?? {})
    const rewriteRequestHeaders: FromOptions['rewriteRequestHeaders'] = (original, headers) => {
      // The expectation is met here, and undici refuses the header.
      const all = Object.entries({ ...headers, expect: undefined, ...changes })
      const mended = Object.fromEntries(all.filter(([, value]) => value !== undefined))
      if (mended['content-length'] !== undefined) delete mended['transfer-encoding']
      return given?.rewriteRequestHeaders?.(original, mended) ?? mended
    }
    const kept = { ...parsed, body: request.body }
    if (stream !== undefined) request.body = stream.on('error', ignore)
    try {
      return from.call(reply, source, { ...given, ...options, rewriteRequestHeaders })
    } finally {
      request.body = kept.body
      parsed.value = kept.value
    }
  }
  Object.assign(reply, { from: adapted })
}

/** Notes the first value of `request.body`, which tells a body that a hook has dropped from one that was never parsed. */
function watchBody(request: FastifyRequest): { value: unknown } {
  const first = { value: request.body }
  let { body } = request
  const set = (value: unknown): void => {
    if (first.value === undefined) first.value = value
    body = value
  }
  Object.defineProperty(request, 'body', { configurable: true, enumerable: true, get: () => body, set })
  return first
}

function planFor(
  request: FastifyRequest,
  { content, payload, decodedAs }: ParsedBody,
  parsed: unknown,
  given: FromOptions,
): Plan {
  const { body } = request
  const { headers } = request.raw
  const method = given.method ?? request.method
  const store = storeOf(content)
  const isCached = store.spool(false).keeps
  const isDecompressed = isDecompressor(payload)

  // Only bytes can still be compressed, and the caller knows whether they are.
  if (given.body !== undefined) return isUint8Array(given.body) ? {} : { headers: DECODED }
  if (method === 'GET' || method === 'HEAD') return { headers: { 'content-length': undefined } }

  if (!body && parsed !== undefined && body !== parsed) return { headers: DECODED }
  // The fields of a form cannot stand for it, as they lack its files. Zod's validator replaces them with a copy.
  const isFields = body === parsed || (isPlainObject(body) && headers['content-type'] === store.rules.type)
  const isUnparsed = body === undefined || (decodedAs === 'form' && isFields)
  if (isUnparsed && payload !== undefined) return streamOf(content, undefined)
  if (isUnparsed || (body === request.raw && isCached)) return streamOf(content.raw, store.rules.encoding)
  if (body instanceof Readable) {
    return body === payload && isDecompressed ? { headers: { ...DECODED, 'content-length': undefined } } : {}
  }

  const type = headers['content-type']?.split(';', 1)[0]?.trim() ?? ''
  // reply-from writes only application/json again, and takes 0, false and null for no body.
  const isValue = body === parsed || (typeof body === 'object' && !isUint8Array(body))
  if (decodedAs === 'json' && isValue && isJsonType(type)) {
    return { options: { body: jsonOf(request), contentType: type }, headers: DECODED }
  }
  const isRecoded =
    decodedAs === 'text' &&
    headers['content-type'] === store.rules.type &&
    charsetLabel(headers['content-type']) !== undefined
  return {
    ...(body === '' && { options: { body, contentType: type } }),
    headers: {
      ...((decodedAs !== undefined || isDecompressed) && DECODED),
      ...(isRecoded && typeof body === 'string' && { 'content-type': `${type}; charset=utf-8` }),
    },
  }
}

const sentJson = new WeakMap<FastifyRequest, string>()

/** Only the text as it was sent tells a big integer that has become a string from a string. */
export function noteSentJson(request: FastifyRequest, text: string): void {
  sentJson.set(request, text)
}

function jsonOf(request: FastifyRequest): string {
  const sent = sentJson.get(request)
  if (sent === undefined) return JSON.stringify(request.body)
  const rules = { protoAction: 'ignore', constructorAction: 'ignore', bigIntegers: 'bigint' } as const
  return stringifyExactly(request.body, parseJson(sent, rules))
}

function streamOf(content: Content, encoding: string | undefined): Plan {
  const headers = { 'content-encoding': encoding, 'content-length': content.size?.toString() }
  return content.size === 0 ? { headers } : { stream: content.stream(), headers }
}
