import { badValue, checkCount, checkKeys, parseSize, type Size } from '../core/arguments.js'
import { type BigIntegers, STRICT_JSON } from '../core/format-settings.js'
import { makeBudget, type SpoolOptions, Usage } from '../core/limit/budget.js'
import { type BodySettings, type Store, storeFrom } from '../core/rewind/store.js'
import { checkLabels } from '../core/text/charset.js'
import { checkBigIntegers } from '../formats/json/big-integers.js'
import type { Source } from './reader.js'
import { Reader, readerStateOf } from './reader.js'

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

const sharedUsage = new Usage()

export function storeWith(source: Source, options: ContentOptions, mapError?: BodySettings['mapError']): Store {
  checkKeys(options, 'options', ['limit', 'type', 'charset', 'encoding', 'size', 'spool', 'bigIntegers'])
  const { limit = Infinity, type, charset, encoding, size, spool, bigIntegers = 'round' } = options
  checkLabels(options)
  if (encoding !== undefined && typeof encoding !== 'string')
    throw new TypeError(badValue('encoding', 'a string', encoding))
  if (size !== undefined) checkCount(size, 'size')
  const budget = makeBudget(spool ?? {}, 'spool', spool === undefined ? sharedUsage : new Usage())
  const json = { ...STRICT_JSON, bigIntegers: checkBigIntegers(bigIntegers, 'bigIntegers') }
  const settings = { type, charset, encoding, limit: parseSize(limit, 'limit'), budget, json, mapError }
  return storeFrom(readerStateOf(Reader.from(source)), settings, size)
}
