import { badValue } from '../arguments.js'

/**
 * One parameter. A quoted value is matched whole, so that a `charset=` inside one is not taken for a parameter.
 * A comma is where a doubled header was joined.
 */
const PARAMETER = /;[ \t]*([^;=\s]+)[ \t]*=[ \t]*(?:"((?:[^"\\]|\\.)*)"|([^;,]*))/g

/** A parameter of a Content-Type, by its name in lower case, or `undefined` if it has none. */
export function parameterOf(contentType: string | undefined, name: string): string | undefined {
  if (contentType === undefined || !contentType.includes(';')) return undefined
  PARAMETER.lastIndex = 0
  for (let match = PARAMETER.exec(contentType); match !== null; match = PARAMETER.exec(contentType)) {
    if (match[1]?.toLowerCase() !== name) continue
    return (match[2]?.replace(/\\(.)/g, '$1') ?? match[3])?.trim() || undefined
  }
  return undefined
}

export function charsetLabel(contentType: string | undefined): string | undefined {
  return parameterOf(contentType, 'charset')
}

/** A Content-Type in lower case and without its parameters. */
export function mediaTypeOf(contentType: string | undefined): string {
  const end = contentType?.indexOf(';') ?? -1
  return (end === -1 ? contentType : contentType?.slice(0, end))?.trim().toLowerCase() ?? ''
}

export const FORM_DATA = 'multipart/form-data'
export const URL_ENCODED = 'application/x-www-form-urlencoded'

const TOKEN = "[\\w!#$%&'+.^`|~-]+"
const MEDIA_RANGE = new RegExp(`^(?:\\*/\\*|${TOKEN}/(?:${TOKEN}|\\*|\\*\\+${TOKEN}))$`)

/** A list of media types, in which a star stands for any name. */
export class MediaTypes {
  /** As the value of an Accept header. */
  readonly list: string
  readonly ranges: readonly string[]
  private readonly pattern: RegExp

  constructor(ranges: unknown, name: string) {
    const isRange = (range: unknown): boolean => typeof range === 'string' && MEDIA_RANGE.test(range)
    if (!Array.isArray(ranges) || ranges.length === 0 || !ranges.every(isRange)) {
      throw new TypeError(badValue(name, "a list of media types with no parameters, such as ['image/*']", ranges))
    }
    const sources = ranges.map((range: string) => range.replace(/[$+.^|]/g, '\\$&').replaceAll('*', () => TOKEN))
    this.ranges = ranges
    this.list = ranges.join(', ')
    this.pattern = new RegExp(`^(?:${sources.join('|')})$`, 'i')
  }

  has(contentType: string | undefined): boolean {
    return this.pattern.test(mediaTypeOf(contentType))
  }
}

/** Whether a Content-Type is JSON, such as `application/json` or `application/ld+json; charset=utf-8`. */
export function isJsonType(type: string): boolean {
  return /[/+]json$/.test(mediaTypeOf(type))
}

const SPREADSHEET = /spreadsheet|ms-excel|^application\/x-cfb$/

/** What to tell a person who sends a workbook where CSV is wanted. `undefined` in any other case. */
export function adviceFor(sent: string | undefined, allowed: MediaTypes): string | undefined {
  return allowed.has('text/csv') && SPREADSHEET.test(mediaTypeOf(sent)) ? 'Save the spreadsheet as CSV' : undefined
}
