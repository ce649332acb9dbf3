import { isAsyncFunction } from 'node:util/types'
import type { FastifyRequest } from 'fastify'
import {
  badValue,
  checkCount,
  checkFlag,
  checkKeys,
  LONGEST_TIMER,
  parseSize,
  type Size,
} from '../../../src/core/arguments.js'
import type { BigIntegers, FormLimits } from '../../../src/core/format-settings.js'
import type { LingerTimes } from '../../../src/core/http/linger.js'
import type { AdmissionOptions } from '../../../src/core/limit/admission.js'
import type { SpoolOptions } from '../../../src/core/limit/budget.js'
import type { ExpectedDigest } from '../../../src/core/limit/checksum.js'
import { checkCharset } from '../../../src/core/text/charset.js'
import { MediaTypes } from '../../../src/core/text/media-type.js'
import { checkBigIntegers } from '../../../src/formats/json/big-integers.js'
import { checkFormOptions, type FormOptions, STREAMED_LIMITS } from '../../../src/formats/multipart/limits.js'

// biome-ignore lint/suspicious/noExplicitAny: an app's function may declare its own type for the query and the params
type UnvalidatedRequest = FastifyRequest & { readonly query: any; readonly params: any }

/** Given at registration as defaults, and for one route under `config.body`. */
export interface BodyOptions {
  /**
   * The most bytes in a body, as sent and again after decompression. The server's `bodyLimit` by default.
   * @example { limit: '5mb' }
   */
  limit?: Size | undefined
  /**
   * The status for a body over the limit. 400 by default.
   * @example { limitStatus: 413 }
   */
  limitStatus?: 400 | 413 | undefined
  /**
   * Checks the bytes as they were sent. With `true`, against Content-Digest or Content-MD5, if the request has one. A
   * function gives the digest itself. It runs ahead of validation, so its request has no types.
   * @example { checksum: ({ query }) => ({ algorithm: 'sha256', digest: query.sha256 }) }
   */
  checksum?: boolean | ((request: UnvalidatedRequest) => ExpectedDigest | undefined) | undefined
  /**
   * With `false`, no parser runs, any Content-Type is taken, and the handler starts before the body has arrived.
   * @example { limit: '10gb', parse: false } // The handler streams request.content.
   */
  parse?: boolean | undefined
  /**
   * Whether the body can be read more than once. The same as `parse` by default.
   * @example { parse: false, cache: true } // Nothing is parsed, and the body can be read twice.
   */
  cache?: boolean | undefined
  /**
   * The milliseconds of waiting that a client has in credit. 30000 by default, and 0 turns it off.
   * @example { timeout: 120_000 } // An upload may stall for two minutes.
   */
  timeout?: number | undefined
  /**
   * The bytes that earn back a second of `timeout`. 240 by default. With 0, any byte refills it.
   * @example { minRate: 0 } // Any rate will do.
   */
  minRate?: number | undefined
  /**
   * With `true`, zero bytes mean no body, whatever the headers say.
   * @example { allowEmpty: true } // Empty JSON leaves request.body undefined, where it got 400.
   */
  allowEmpty?: boolean | undefined
  /**
   * The charset of a body that names none, has no byte-order mark and is not valid UTF-8.
   * @example { charset: 'windows-1252' }
   */
  charset?: string | undefined
  /**
   * With `false`, `Expect: 100-continue` is answered at once, for clients that hang on an early refusal.
   * @example { deferContinue: false } // For Java 17's HttpClient.
   */
  deferContinue?: boolean | undefined
  /**
   * Also sets `request.rawBody`, for code written against fastify-raw-body.
   * @example { rawBody: 'buffer' }
   */
  rawBody?: false | 'buffer' | 'utf8' | undefined
  /**
   * Receives a form in either encoding, and builds `request.body` by `schema.body`. An object gives its limits.
   * @example { limit: '50mb', form: true, types: ['multipart/form-data'] }
   */
  form?: boolean | FormOptions | undefined
  /**
   * As `form`, but only for multipart, and without a look at the schema: every field is flat text.
   * @example { multipart: { maxParts: 20 } }
   */
  multipart?: boolean | FormOptions | undefined
  /**
   * The only media types that a body may have, such as `['image/*', 'application/pdf']`. With `false`, any.
   * @example { types: ['image/*', 'application/pdf'], parse: false }
   */
  types?: readonly string[] | false | undefined
  /**
   * What becomes of a JSON integer that a number cannot hold exactly. `'round'` by default, as in `JSON.parse`.
   * @example { bigIntegers: 'string' } // 9007199254740993 becomes '9007199254740993'.
   */
  bigIntegers?: BigIntegers | undefined
}

export interface BodyReaderOptions extends BodyOptions {
  /**
   * Where cached bodies are kept.
   * @example { spool: { disk: '20gb' } }
   */
  spool?: SpoolOptions | undefined
  /**
   * A ceiling on the bodies that are held in memory whole. Further requests wait. Off by default.
   * @example { admission: { memory: '32mb' } }
   */
  admission?: AdmissionOptions | undefined
  /**
   * How long an unread body is discarded before its connection closes: 30000 ms in all, and 5000 ms idle.
   * @example { linger: { time: 10_000 } }
   */
  linger?: { time?: number; idle?: number } | undefined
  /**
   * With `false`, Fastify's own JSON and text parsers stay, and nothing is decoded for yours.
   * @example { parsers: false }
   */
  parsers?: boolean | undefined
}

/** `BodyOptions` once checked: sizes are numbers, and what was not given is absent. */
export type CheckedOptions = {
  [Key in keyof BodyOptions]?: Key extends keyof Converted ? Converted[Key] : NonNullable<BodyOptions[Key]>
}

interface Converted {
  limit: number
  form: FormLimits | false
  multipart: FormLimits | false
  types: MediaTypes | false
}

type OptionCheck = (value: unknown, name: string) => unknown

function oneOf(...allowed: unknown[]): OptionCheck {
  return (value, name) => {
    if (allowed.includes(value)) return value
    throw new TypeError(badValue(name, allowed.map((choice) => JSON.stringify(choice)).join(' or '), value))
  }
}

const CHECKS: Record<keyof BodyOptions, OptionCheck> = {
  limit: parseSize,
  limitStatus: oneOf(400, 413),
  checksum: (value, name) => {
    if (typeof value === 'boolean' || (typeof value === 'function' && !isAsyncFunction(value))) return value
    throw new TypeError(badValue(name, 'true, false or a function that is not async', value))
  },
  parse: checkFlag,
  cache: checkFlag,
  timeout: checkCount,
  minRate: checkCount,
  allowEmpty: checkFlag,
  charset: checkCharset,
  deferContinue: checkFlag,
  rawBody: oneOf(false, 'buffer', 'utf8'),
  form: checkForm,
  multipart: checkForm,
  types: (value, name) => value !== false && new MediaTypes(value, name),
  bigIntegers: checkBigIntegers,
}

function checkForm(value: unknown, name: string): FormLimits | false {
  const defaults = { ...STREAMED_LIMITS, fieldLimit: 1024 * 1024 }
  return value !== false && checkFormOptions(value === true ? {} : (value as FormOptions), name, defaults)
}

/** Validates options. `name` begins each error's message, and `others` are keys that the caller validates itself. */
export function checkBodyOptions(options: unknown, name: string, others: readonly string[] = []): CheckedOptions {
  checkKeys(options, name, [...Object.keys(CHECKS), ...others])
  const checked: Record<string, unknown> = {}
  for (const [key, check] of Object.entries(CHECKS)) {
    const value = (options as Record<string, unknown>)[key]
    if (value !== undefined) checked[key] = check(value, `${name}.${key}`)
  }
  refuseConflicts(checked, name)
  return checked
}

/** Between a scope and a route, the inner option wins. In one object, there is no telling which was meant. */
function refuseConflicts(options: Record<string, unknown>, name: string): void {
  if (options.rawBody && options.cache === false) {
    throw new TypeError(`${name}.rawBody needs the body cached. Remove ${name}.cache`)
  }
  if (options.form && options.multipart) throw new TypeError(`${name} has both form and multipart. Remove one`)
  const chosen = ['form', 'multipart'].find((key) => options[key])
  const lacking = ['parse', 'cache'].find((key) => options[key] === false)
  if (chosen && lacking) {
    throw new TypeError(`${name}.${chosen} needs the body parsed and cached. Remove ${name}.${lacking}`)
  }
}

export function checkLinger(options: NonNullable<BodyReaderOptions['linger']>, name: string): LingerTimes {
  checkKeys(options, name, ['time', 'idle'])
  const { time = 30_000, idle = 5000 } = options
  return {
    time: Math.min(checkCount(time, `${name}.time`), LONGEST_TIMER),
    idle: Math.min(checkCount(idle, `${name}.idle`), LONGEST_TIMER),
  }
}

export function checkRouteOptions(body: unknown, method: unknown, url: unknown): CheckedOptions {
  return checkBodyOptions(body === undefined ? {} : body, `fastify-body-reader: ${method} ${url}: config.body`)
}
