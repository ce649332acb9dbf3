import { checkKeys, parseSize, type Size } from '../core/arguments.js'
import type { BodyError } from '../core/errors/errors.js'
import type { Dialect } from '../formats/csv/options.js'
import { checkRowOptions } from '../formats/rows/rows.js'

// The options of a reader's loops.

export interface LimitOption {
  /**
   * The most bytes before a delimiter or a line end. 1 MiB by default.
   * @example { limit: '64kb' }
   */
  limit?: Size
}

export interface RowOptions extends LimitOption {
  /**
   * Called, and awaited, for each row that is bad in itself. The loop goes on without that row.
   * @example { onInvalid: (error) => console.log(error.line, error.message) }
   */
  onInvalid?: ((error: BodyError) => unknown) | undefined
}

/** With `batch`, a loop gives arrays of that many rows, the last one shorter. */
export type Batched<Options> = Options & { batch: number }
export type Single<Options> = Options & { batch?: undefined }

export interface ItemsOptions extends RowOptions {
  /**
   * A JSON Pointer to the array, such as `'/data'`. By default the document itself.
   * @example { path: '/data' } // For {"data":[…]}
   */
  path?: string
  /**
   * The most bytes in one item. 1 MiB by default.
   * @example { limit: '64kb' }
   */
  limit?: Size
  /**
   * Called, and awaited, for each member of the objects on `path` other than the way to the array.
   * @example { path: '/data', onField: (path, value) => console.log(path, value) } // /page 1
   */
  onField?: ((path: string, value: unknown) => unknown) | undefined
}

export interface CsvOptions extends RowOptions, Dialect {
  /**
   * The most bytes in one row, as UTF-8 and with its separators. 1 MiB by default.
   * @example { limit: '64kb' }
   */
  limit?: Size
}

export interface FramesOptions {
  /**
   * The most bytes of data in one frame. 1 MiB by default.
   * @example { limit: '4mb' }
   */
  limit?: Size
}

export interface TakeOptions {
  /**
   * With `true`, a source that ends sooner is `BODY_TRUNCATED`.
   * @example { exact: true }
   */
  exact?: boolean | undefined
}

export const ROW_KEYS: readonly string[] = ['onInvalid', 'batch']

/** Catches `reader.ndjson({ batch: 100 })`, where the options stand in the schema's place. */
export function checkRowArguments(method: string, schema: unknown, options: RowOptions): void {
  checkRowOptions(options)
  const keys = Object.keys(schema ?? {})
  if (keys.length > 0 && keys.every((key) => ['limit', 'path', 'onField', ...ROW_KEYS].includes(key))) {
    throw new TypeError(`The options object comes second: ${method}(undefined, { ${keys.join(', ')} })`)
  }
}

export function limitOf(options: LimitOption = {}, ...otherKeys: string[]): number {
  checkKeys(options, 'options', ['limit', ...otherKeys])
  return parseSize(options.limit ?? '1mb', 'limit')
}
