import type { Checked } from './options.js'
import type { Scope } from './scope.js'

export type Merged = Readonly<Required<Omit<Checked, 'charset'>> & { charset: string | undefined }>

/** A route's own options over its scope's, and those over the defaults. */
export function mergeOptions({ defaults, serverLimit }: Scope, own: Checked, bodyLimit?: number): Merged {
  const options = { ...defaults, ...own }
  const { limitStatus = 400, parse = true, timeout = 30_000, minRate = 240, allowEmpty = false } = options
  const { charset, deferContinue = true, types = false, bigIntegers = 'round' } = options
  // A default of rawBody would hold every streamed upload in memory.
  const rawBody = own.rawBody ?? ((parse && own.cache !== false && defaults.rawBody) || false)
  const limit = own.limit ?? bodyLimit ?? defaults.limit ?? serverLimit
  const cache = rawBody !== false || (options.cache ?? parse)
  const { form = false, multipart = false } = parse && cache ? options : {}
  const reading = { allowEmpty, charset, rawBody, form, multipart, types, bigIntegers }
  return { limit, limitStatus, parse, cache, timeout, minRate, deferContinue, ...reading }
}
