import { createHmac } from 'node:crypto'
import { badValue, checkKeys } from '../../src/core/arguments.js'
import { BodyError } from '../../src/core/errors/errors.js'

export type SchemeName = 'github' | 'stripe' | 'slack' | 'shopify' | 'standard'

/** An HMAC of the body alone, in one header. */
export interface HmacScheme {
  /**
   * The header that has the signature.
   * @example { header: 'x-signature' }
   */
  header: string
  /**
   * `'sha256'` by default.
   * @example { algorithm: 'sha512' }
   */
  algorithm?: string | undefined
  /**
   * `'hex'` by default.
   * @example { encoding: 'base64' }
   */
  encoding?: 'hex' | 'base64' | 'base64url' | undefined
  /**
   * What stands in front of the signature, such as `'sha256='`.
   * @example { prefix: 'sha256=' }
   */
  prefix?: string | undefined
}

/** What a request's headers say about its body. */
export interface Signing {
  /** One of them must match. */
  readonly signatures: Buffer[]
  /** What is signed ahead of the body. */
  readonly lead?: string
  /** When it was signed, in seconds. */
  readonly time?: string
}

/** Gives the first of those headers that the request has, and throws if it has none. */
export type HeaderLookup = (...names: string[]) => string

export interface Scheme {
  readonly algorithm?: string
  signingOf(header: HeaderLookup): Signing
  /** The keys that a secret may stand for, where it is not just its own UTF-8. */
  keysOf?(secret: string): Buffer[]
}

export function invalidSignature(message: string): BodyError {
  return new BodyError('BODY_INVALID_SIGNATURE', message)
}

type Encoding = NonNullable<HmacScheme['encoding']>

/** Returns `undefined` for text that is not valid. `Buffer.from` alone would skip the bad characters. */
function decode(text: string, encoding: Encoding): Buffer | undefined {
  const pattern = encoding === 'hex' ? /^(?:[\da-f]{2})+$/i : /^[\w+/-]+={0,2}$/
  return pattern.test(text) ? Buffer.from(text, encoding) : undefined
}

function withoutPrefix(prefix: string, fields: string[]): string[] {
  return fields.flatMap((field) => (field.startsWith(prefix) ? [field.slice(prefix.length)] : []))
}

function signaturesIn(fields: string[], prefix: string, encoding: Encoding): Buffer[] {
  return withoutPrefix(prefix, fields).flatMap((text) => decode(text, encoding) ?? [])
}

function standardKeysOf(pasted: string): Buffer[] {
  // Supabase shows its secrets with the version of the signature in front.
  const secret = pasted.trim().replace(/^v1,/, '')
  const key = decode(secret.replace(/^whsec_/, ''), 'base64')
  const keys = key?.length ? [key] : []
  // Polar signs with the text of its secret.
  if (secret.startsWith('polar_whs_')) keys.push(Buffer.from(secret))
  if (keys.length > 0) return keys
  throw new TypeError(
    'A secret of Standard Webhooks must be base64, after its whsec_. If its text is the key, give Buffer.from(secret).',
  )
}

const SCHEMES: Record<SchemeName, Scheme> = {
  github: {
    signingOf: (header) => ({ signatures: signaturesIn([header('x-hub-signature-256')], 'sha256=', 'hex') }),
  },
  shopify: {
    signingOf: (header) => ({
      signatures: signaturesIn([header('x-shopify-hmac-sha256', 'shopify-hmac-sha256')], '', 'base64'),
    }),
  },
  slack: {
    signingOf(header) {
      const signatures = signaturesIn([header('x-slack-signature')], 'v0=', 'hex')
      const time = header('x-slack-request-timestamp')
      return { signatures, time, lead: `v0:${time}:` }
    },
  },
  stripe: {
    signingOf(header) {
      const fields = header('stripe-signature').split(/[, ]+/)
      const time = withoutPrefix('t=', fields).join()
      return { signatures: signaturesIn(fields, 'v1=', 'hex'), time, lead: `${time}.` }
    },
  },
  standard: {
    signingOf(header) {
      const either = (name: string): string => header(`webhook-${name}`, `svix-${name}`)
      const signatures = signaturesIn(either('signature').split(/,? /), 'v1,', 'base64')
      const time = either('timestamp')
      return { signatures, time, lead: `${either('id')}.${time}.` }
    },
    keysOf: standardKeysOf,
  },
}

export function schemeOf(scheme: SchemeName | HmacScheme): Scheme {
  if (typeof scheme === 'string' && Object.hasOwn(SCHEMES, scheme)) return SCHEMES[scheme]
  // The value is not shown, as it may be a secret in the wrong place.
  if (typeof scheme !== 'object' || scheme === null || ArrayBuffer.isView(scheme) || Array.isArray(scheme)) {
    throw new TypeError(`The scheme must be ${Object.keys(SCHEMES).join(', ')} or an object that names a header`)
  }
  checkKeys(scheme, 'scheme', ['header', 'algorithm', 'encoding', 'prefix'])
  const { header: name, algorithm = 'sha256', encoding = 'hex', prefix = '' } = scheme
  if (typeof name !== 'string' || !/^[\w!#$%&'*+.^`|~-]+$/.test(name)) {
    throw new TypeError(badValue('scheme.header', 'the name of a header', name))
  }
  if (!['hex', 'base64', 'base64url'].includes(encoding)) {
    throw new TypeError(badValue('scheme.encoding', "'hex', 'base64' or 'base64url'", encoding))
  }
  if (typeof prefix !== 'string') throw new TypeError(badValue('scheme.prefix', 'a string', prefix))
  try {
    createHmac(algorithm, 'key').update('').digest()
  } catch {
    throw new TypeError(badValue('scheme.algorithm', "the name of a hash, such as 'sha256'", algorithm))
  }
  return {
    algorithm,
    signingOf: (header) => ({ signatures: signaturesIn([header(name.toLowerCase())], prefix, encoding) }),
  }
}
