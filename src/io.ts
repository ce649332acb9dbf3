export type { Size } from './arguments.js'
export { Content, type Part } from './content/content.js'
export type { ContentOptions } from './content/from-source.js'
export type { Saved, SaveOptions } from './content/save.js'
export { BodyError, type BodyErrorCode } from './errors.js'
export type { Chunk } from './feeds/scan.js'
export type { FormOptions } from './multipart/limits.js'
export { BytesReader } from './readers/bytes-reader.js'
export { LimitReader } from './readers/limit-reader.js'
export { MultiReader } from './readers/multi-reader.js'
export {
  type ItemsOptions,
  type LimitOption,
  Reader,
  type ReaderOptions,
  type RowOptions,
  type Source,
} from './readers/reader.js'
export { SeekableReader, type Whence } from './readers/seekable-reader.js'
export type { SpoolOptions } from './spool/budget.js'
export { fixedBytes } from './text/fixed.js'
