// The entry for `require`. It loads the ES module, so both ways of loading give the same classes.
import type * as Esm from './io.js' with { 'resolution-mode': 'import' }

const io: typeof Esm = require('./io.js')

namespace io {
  export type BodyError = Esm.BodyError
  export type BodyErrorCode = Esm.BodyErrorCode
  export type BytesReader = Esm.BytesReader
  export type Chunk = Esm.Chunk
  export type Content = Esm.Content
  export type ContentOptions = Esm.ContentOptions
  export type LimitOption = Esm.LimitOption
  export type LimitReader = Esm.LimitReader
  export type MultiReader = Esm.MultiReader
  export type Reader = Esm.Reader
  export type SeekableReader = Esm.SeekableReader
  export type Size = Esm.Size
  export type Source = Esm.Source
  export type SpoolOptions = Esm.SpoolOptions
  export type Whence = Esm.Whence
}

export = io
