// The types for `require`.
import type * as Esm from './index.js' with { 'resolution-mode': 'import' }

declare const undici: typeof Esm

declare namespace undici {
  export type Download = Esm.Download
  export type DownloadOptions = Esm.DownloadOptions
  export type ForwardOptions = Esm.ForwardOptions
  export type Progress = Esm.Progress
}

export = undici
