import { badValue, checkCount, checkKeys, parseSize, type Size } from '../core/arguments.js'
import { type BigIntegers, STRICT_JSON } from '../core/format-settings.js'
import { makeBudget, type SpoolOptions, Usage } from '../core/limit/budget.js'
import { type BodySettings, type Store, storeFrom } from '../core/rewind/store.js'
import type { ReaderState } from '../core/stream/reader-state.js'
import { checkLabels } from '../core/text/charset.js'
import { checkBigIntegers } from '../formats/json/big-integers.js'

export interface ContentOptions {
  /**
   * The most bytes, as given and again after decompression. No limit by default.
   * @example { limit: '1gb' }
   */
  limit?: Size
  /**
   * A Content-Type, for its charset.
   * @example { type: 'text/plain; charset=utf-16le' }
   */
  type?: string | undefined
  /**
   * The charset of a text that names none, has no byte-order mark and is not valid UTF-8.
   * @example { charset: 'windows-1252' }
   */
  charset?: string | undefined
  /**
   * A Content-Encoding to undo.
   * @example { encoding: 'gzip' }
   */
  encoding?: string | undefined
  /**
   * The size that the source must have.
   * @example { size: 1024 }
   */
  size?: number | undefined
  /**
   * What becomes of a JSON integer that a number cannot hold exactly. `'round'` by default, as in `JSON.parse`.
   * @example { bigIntegers: 'bigint' }
   */
  bigIntegers?: BigIntegers | undefined
  /**
   * A budget for this content alone. Without it, all contents in the process share the default one.
   * @example { spool: { threshold: '16mb' } }
   */
  spool?: SpoolOptions | undefined
}

/** What the contents that have no budget of their own hold together. */
export const sharedUsage: Usage = new Usage()

/** Makes a store by the options of `Content.from`. `open` gives its source, and is called once they have been checked. */
export function storeWith(
  open: () => ReaderState,
  options: ContentOptions,
  mapError?: BodySettings['mapError'],
): Store {
  checkKeys(options, 'options', ['limit', 'type', 'charset', 'encoding', 'size', 'spool', 'bigIntegers'])
  const { limit = Infinity, type, charset, encoding, size, spool, bigIntegers = 'round' } = options
  checkLabels(options)
  if (encoding !== undefined && typeof encoding !== 'string')
    throw new TypeError(badValue('encoding', 'a string', encoding))
  if (size !== undefined) checkCount(size, 'size')
  const budget = makeBudget(spool ?? {}, 'spool', spool === undefined ? sharedUsage : new Usage())
  const json = { ...STRICT_JSON, bigIntegers: checkBigIntegers(bigIntegers, 'bigIntegers') }
  const settings = { type, charset, encoding, limit: parseSize(limit, 'limit'), budget, json }
  const source = open()
  // The faults of an upstream's bytes stay the upstream's when they are cached.
  return storeFrom(source, { ...settings, mapError: mapError ?? source.origin.settings.mapError }, size)
}
