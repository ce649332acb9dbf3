import { checkCount, checkKeys, parseSize, type Size } from '../../core/arguments.js'
import { type BodyError, bodyError, tooLarge } from '../../core/errors/errors.js'
import type { FormLimits } from '../../core/format-settings.js'

export interface FormOptions {
  /**
   * The most bytes in one part. Only the body's limit by default.
   * @example { partLimit: '10mb' }
   */
  partLimit?: Size | undefined
  /**
   * The most bytes in all fields together. `'1mb'` by default, where they are put in `request.body`.
   * @example { fieldLimit: '16kb' }
   */
  fieldLimit?: Size | undefined
  /**
   * The most parts. 1000 by default.
   * @example { maxParts: 50 }
   */
  maxParts?: number | undefined
}

export const STREAMED_LIMITS: FormLimits = { partLimit: Infinity, fieldLimit: Infinity, maxParts: 1000 }

export function checkFormOptions(options: FormOptions, name: string, defaults: FormLimits): FormLimits {
  checkKeys(options, name, Object.keys(defaults))
  const { partLimit = defaults.partLimit, fieldLimit = defaults.fieldLimit, maxParts = defaults.maxParts } = options
  return {
    partLimit: parseSize(partLimit, `${name}.partLimit`),
    fieldLimit: parseSize(fieldLimit, `${name}.fieldLimit`),
    maxParts: maxParts === Infinity ? maxParts : checkCount(maxParts, `${name}.maxParts`),
  }
}

/** The most bytes in the heads of `parts` parts together. It grows with their count, as `maxParts` may be any. */
export function headsLimit(parts: number): number {
  return 1024 * 1024 + 512 * parts
}

export function tooManyParts(limit: number): BodyError {
  const messageParts = { fault: `has more parts than the limit of ${limit}`, advice: 'Send fewer' }
  return bodyError('BODY_TOO_LARGE', messageParts, { limit, received: limit + 1 })
}

export function tooMuchText(limit: number, received: number, advice?: string): BodyError {
  return tooLarge(limit, received, 'The text of all fields', advice)
}
