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
interface ProxiedBody {
  stream?: Readable
  options?: FromOptions
  headers?: IncomingHttpHeaders
}

const DECODED = { 'content-encoding': undefined }

/** `hasPlugin` misses a plugin that a parent registered after this instance was made, so each parent is asked too. */
export function hasReplyFrom(app: FastifyInstance | null): boolean {
  return (
    app?.hasPlugin !== undefined && (app.hasPlugin('@fastify/reply-from') || hasReplyFrom(Object.getPrototypeOf(app)))
  )
}

export function adaptReplyFrom(reply: FastifyReply, body: ParsedBody): void {
  const { request, from } = reply as FastifyReply & { from(source: unknown, options: FromOptions): FastifyReply }
  const parsed = watchBody(request)
  const adapted = (source: unknown, given?: FromOptions): FastifyReply => {
    const { stream, options, headers: changes } = chooseBody(request, body, parsed.value, given ?? {})
    const rewriteRequestHeaders: FromOptions['rewriteRequestHeaders'] = (original, headers) => {
      // This server has answered `Expect` already, and undici refuses to send that header.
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

/** Records the first value of `request.body`, to tell a body that a hook has dropped from one that was never parsed. */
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

/** Chooses what reply-from sends. `parsed` is the first value that `request.body` had. */
function chooseBody(request: FastifyRequest, state: ParsedBody, parsed: unknown, given: FromOptions): ProxiedBody {
  // The app passes its own body. Only bytes can still be compressed, and the app knows whether they are.
  if (given.body !== undefined) return isUint8Array(given.body) ? {} : { headers: DECODED }

  const method = given.method ?? request.method
  if (method === 'GET' || method === 'HEAD') return { headers: { 'content-length': undefined } }

  const { body } = request
  const isDroppedByHook = !body && parsed !== undefined && body !== parsed
  if (isDroppedByHook) return { headers: DECODED }
  return asStream(request, state, parsed) ?? asValue(request, state, parsed)
}

/** For a body that goes on as a stream of bytes. It gives `undefined` for a parsed value. */
function asStream(request: FastifyRequest, state: ParsedBody, parsed: unknown): ProxiedBody | undefined {
  const { body, raw } = request
  const { content, payload } = state
  const store = storeOf(content)
  // A form's fields cannot stand for the form, as they lack its files. Zod's validator replaces them with a copy.
  const isFields = body === parsed || (isPlainObject(body) && raw.headers['content-type'] === store.settings.type)
  const isUnparsed = body === undefined || (state.decodedAs === 'form' && isFields)
  if (isUnparsed && payload !== undefined) return streamOf(content, undefined)
  if (isUnparsed || (body === raw && store.spool(false).isCached)) return streamOf(content.raw, store.settings.encoding)
  if (!(body instanceof Readable)) return undefined
  return body === payload && isDecompressor(payload) ? { headers: { ...DECODED, 'content-length': undefined } } : {}
}

/** For a body that a parser has turned into a value, which goes on decompressed and in UTF-8. */
function asValue(request: FastifyRequest, { content, payload, decodedAs }: ParsedBody, parsed: unknown): ProxiedBody {
  const { body } = request
  const contentType = request.raw.headers['content-type']
  const type = contentType?.split(';', 1)[0]?.trim() ?? ''
  // reply-from serialises only application/json, and takes 0, false and null for no body.
  const isValue = body === parsed || (typeof body === 'object' && !isUint8Array(body))
  if (decodedAs === 'json' && isValue && isJsonType(type)) {
    return { options: { body: jsonOf(request), contentType: type }, headers: DECODED }
  }

  const isDecoded = decodedAs !== undefined || isDecompressor(payload)
  const headers: IncomingHttpHeaders = isDecoded ? { ...DECODED } : {}
  const hasOldCharset = contentType === storeOf(content).settings.type && charsetLabel(contentType) !== undefined
  if (decodedAs === 'text' && typeof body === 'string' && hasOldCharset) {
    headers['content-type'] = `${type}; charset=utf-8`
  }
  return body === '' ? { options: { body, contentType: type }, headers } : { headers }
}

const sentJson = new WeakMap<FastifyRequest, string>()

/** Keeps the JSON as it was sent. Under `bigIntegers: 'string'`, only that text shows which strings were integers. */
export function noteSentJson(request: FastifyRequest, text: string): void {
  sentJson.set(request, text)
}

function jsonOf(request: FastifyRequest): string {
  const sent = sentJson.get(request)
  if (sent === undefined) return JSON.stringify(request.body)
  const settings = { protoAction: 'ignore', constructorAction: 'ignore', bigIntegers: 'bigint' } as const
  return stringifyExactly(request.body, parseJson(sent, settings))
}

function streamOf(content: Content, encoding: string | undefined): ProxiedBody {
  const headers = { 'content-encoding': encoding, 'content-length': content.size?.toString() }
  return content.size === 0 ? { headers } : { stream: content.stream(), headers }
}
