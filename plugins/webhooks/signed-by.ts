import { createHmac, timingSafeEqual } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyRequest } from 'fastify'
import { type Content, storeOf } from '../../src/api/content.js'
import { checkCount, checkKeys } from '../../src/core/arguments.js'
import { isBytesOrText } from '../../src/core/bytes.js'
import { consumed } from '../../src/core/rewind/cursor.js'
import { type HmacScheme, invalidSignature, type Scheme, type SchemeName, type Signing, schemeOf } from './schemes.js'

/** A list holds the secrets that are all valid while keys rotate. */
export type Secret = string | Uint8Array | readonly (string | Uint8Array)[]

export interface SignatureOptions {
  /**
   * How many milliseconds a signed time may be from now, either way. Five minutes by default.
   * @example { tolerance: 60_000 } // One minute.
   */
  tolerance?: number | undefined
}

interface SignedRequest {
  readonly headers: IncomingHttpHeaders
  readonly content: Content
}

/**
 * Makes an onRequest hook that checks the bytes of a body as they were sent, before anything parses them.
 * @example app.post('/stripe', { onRequest: signedBy('stripe', secret) }, async () => 'received')
 */
export function signedBy<Request = FastifyRequest>(
  scheme: SchemeName | HmacScheme,
  secret: Secret | ((request: Request) => Secret | undefined | Promise<Secret | undefined>),
  options: SignatureOptions = {},
): (request: SignedRequest) => Promise<void> {
  const rules = schemeOf(scheme)
  checkKeys(options, 'options', ['tolerance'])
  const { tolerance = 5 * 60_000 } = options
  if (tolerance !== Infinity) checkCount(tolerance, 'tolerance')
  const source = typeof secret === 'function' ? secret : hmacKeys(secret, rules)

  return async function checkSignature(request) {
    const body = cachedBodyOf(request)
    const { signatures, lead = '' } = signingOf(request.headers, rules, tolerance)
    const keys = typeof source === 'function' ? hmacKeys(await source(request as Request), rules) : source
    const hmacs = keys.map((key) => createHmac(rules.algorithm ?? 'sha256', key).update(lead, 'latin1'))
    for await (const piece of body) for (const hmac of hmacs) hmac.update(piece)

    const isGiven = (expected: Buffer): boolean =>
      signatures.some((given) => given.length === expected.length && timingSafeEqual(given, expected))
    if (!hmacs.some((hmac) => isGiven(hmac.digest()))) {
      const bytes = storeOf(body).isEncoded ? 'bytes as they are sent, after compression' : 'bytes'
      throw invalidSignature(`The signature does not match the body. Sign the exact ${bytes}, with the agreed secret.`)
    }
  }
}

function cachedBodyOf({ content }: SignedRequest): Content {
  if (typeof content?.saveTo !== 'function') throw new Error('signedBy needs fastify-body-reader. Register it first.')
  if (!storeOf(content).spool(false).isCached) throw consumed('checking its signature would use it up')
  return content.raw
}

/** Reads the signature's headers, and refuses a request that they alone show to be wrong. */
function signingOf(headers: IncomingHttpHeaders, scheme: Scheme, tolerance: number): Signing {
  const signing = scheme.signingOf((...names) => {
    const value = names.map((name) => headers[name]).find(Boolean)
    if (value === undefined) throw invalidSignature(`The request has no ${names[0]} header. Sign it.`)
    return String(value)
  })
  const { signatures, time } = signing
  if (signatures.length === 0 || (time !== undefined && !/^\d{1,15}$/.test(time))) {
    throw invalidSignature('The signature or its time is not in the form that its scheme has. Correct the header.')
  }
  if (time !== undefined && Math.abs(Date.now() - 1000 * Number(time)) > tolerance) {
    throw invalidSignature(`The signed time is more than ${tolerance} ms from now. Sign it anew, and check the clock.`)
  }
  return signing
}

/** The HMAC keys for a secret. No error's message shows the secret. */
function hmacKeys(secret: unknown, scheme: Scheme): Buffer[] {
  const secrets: unknown[] = Array.isArray(secret) && secret.length > 0 ? Array.from(secret) : [secret]
  return secrets.flatMap((one) => {
    const text = isBytesOrText(one) ? Buffer.from(one).toString().trim() : ''
    if (text === '') {
      throw new TypeError('A webhook secret is missing or empty. It must be a string or bytes, or a list of those.')
    }
    if (/^(?:v1a?,)?wh[ps]k_/.test(text)) {
      throw new TypeError(
        'A whpk_ or whsk_ key is for signatures with a public key, which signedBy does not check. Give the whsec_ secret.',
      )
    }
    if (typeof one !== 'string') return Buffer.from(one as Uint8Array)
    // A secret from a file often ends in a line end, which the sender may or may not have too.
    return scheme.keysOf?.(one) ?? [...new Set([one, text])].map((spelling) => Buffer.from(spelling))
  })
}
