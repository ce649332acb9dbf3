// The types for `require`.
import type * as Esm from './io.js' with { 'resolution-mode': 'import' }

declare const io: typeof Esm

declare namespace io {
  export type BodyError = Esm.BodyError
  export type BodyErrorCode = Esm.BodyErrorCode
  export type BytesReader = Esm.BytesReader
  export type Chunk = Esm.Chunk
  export type Content = Esm.Content
  export type ContentOptions = Esm.ContentOptions
  export type FormOptions = Esm.FormOptions
  export type ItemsOptions = Esm.ItemsOptions
  export type LimitOption = Esm.LimitOption
  export type LimitReader = Esm.LimitReader
  export type MultiReader = Esm.MultiReader
  export type Part = Esm.Part
  export type Reader = Esm.Reader
  export type ReaderOptions = Esm.ReaderOptions
  export type RowOptions = Esm.RowOptions
  export type Saved<Digest extends string | undefined = string | undefined> = Esm.Saved<Digest>
  export type SaveOptions = Esm.SaveOptions
  export type SeekableReader = Esm.SeekableReader
  export type Size = Esm.Size
  export type Source = Esm.Source
  export type SpoolOptions = Esm.SpoolOptions
  export type Whence = Esm.Whence
}

export = io
