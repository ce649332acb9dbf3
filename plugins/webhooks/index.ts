export type { HmacScheme, SchemeName } from './schemes.js'
export { type Secret, type SignatureOptions, signedBy } from './signed-by.js'
