import type { CheckedOptions } from './options.js'

/** The options that hold in a scope or on a route, with every default filled in. */
export interface ResolvedOptions extends Readonly<Required<Omit<CheckedOptions, 'charset'>>> {
  readonly charset: string | undefined
  /** What the app has written, here and in the scopes around. A scope or a route inside starts from this. */
  readonly stated: CheckedOptions
}

/** What holds outside every scope. `serverLimit` is Fastify's own `bodyLimit`. */
export function defaultOptions(serverLimit: number): ResolvedOptions {
  return {
    stated: {},
    limit: serverLimit,
    limitStatus: 400,
    checksum: false,
    parse: true,
    cache: true,
    timeout: 30_000,
    minRate: 240,
    allowEmpty: false,
    charset: undefined,
    deferContinue: true,
    rawBody: false,
    form: false,
    multipart: false,
    types: false,
    bigIntegers: 'round',
  }
}

/**
 * Applies the options of one scope or one route over those around it. Where two options cannot both hold, the inner
 * one wins: `{ form: true }` inside `{ parse: false }` takes forms, and the other way round it streams.
 */
export function resolveOptions(outer: ResolvedOptions, own: CheckedOptions, level: 'scope' | 'route'): ResolvedOptions {
  const stated = { ...outer.stated, ...own }
  if (own.form || own.multipart) {
    stated.form = own.form ?? false
    stated.multipart = own.multipart ?? false
    stated.parse = true
    if (stated.cache === false) delete stated.cache
  }
  const parse = stated.parse ?? true
  const isCached = stated.cache ?? parse
  const takesForms = parse && isCached

  // `rawBody` holds a whole body in memory, so a streamed route gets it only by asking for it.
  let rawBody = outer.rawBody || (takesForms && stated.rawBody) || false
  if (own.parse === false || own.cache === false) rawBody = false
  if (level === 'route' || own.parse !== false) rawBody = own.rawBody ?? rawBody

  const cache = isCached || rawBody !== false
  const form = parse && cache && (stated.form ?? false)
  const multipart = parse && cache && (stated.multipart ?? false)
  return { ...outer, ...own, stated, parse, cache, rawBody, form, multipart }
}
