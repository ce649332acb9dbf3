// The types for `require`.
import type * as Esm from './index.js' with { 'resolution-mode': 'import' }

declare const webhooks: typeof Esm

declare namespace webhooks {
  export type HmacScheme = Esm.HmacScheme
  export type SchemeName = Esm.SchemeName
  export type Secret = Esm.Secret
  export type SignatureOptions = Esm.SignatureOptions
}

export = webhooks
