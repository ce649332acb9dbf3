import { ConversionError } from '../values/conversion-error.js'
import { DECIMAL } from '../values/text-values.js'
import { Convention, type Readings, type Way } from './conventions.js'

// How spreadsheets and banks write numbers. `($1,204.50)` becomes `-1204.50`, the plain text that a form would have.

const PLAIN_NUMBER = [DECIMAL, /^[+-]?(?:\d+(?:,\d*)?|,\d+)(?:e[+-]?\d+)?$/i] as const

/** Thousands have one mark between them: the other of point and comma, a space or an apostrophe. India groups by two. */
const GROUPED_NUMBER = [
  /^[+-]?(?:[1-9]\d{0,2}([,\s'’])\d{3}(?:\1\d{3})*|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d+)?$/,
  /^[+-]?[1-9]\d{0,2}([.\s'’])\d{3}(?:\1\d{3})*(?:,\d+)?$/,
] as const

/** No number is longer, and a pattern would run out of stack on megabytes of groups. */
const LONGEST_GROUPED = 400

/** Other letters beside a sign may be a factor, as in `5 K€`. Cents are a hundredth of the column's unit. */
const SIGN = String.raw`(?:US|CA?|AU?|NZ|HK|SG?|R|MX|NT|AR|CL|CO)\$|(?:CN|JP)¥|(?![¢￠₥])\p{Sc}`
const WORD = String.raw`(?:[Kk]r|Fr|Rs|Rp|лв|руб|грн)\.?|zł|Kč|Ft|lei|RM|[円元원]`
const AROUND = String.raw`([\s()+-]*)(?:(${SIGN}|[A-Z]{3}|${WORD})([\s()+-]*))?`

/** The digits end in a digit, since `12,-` is a price of twelve and not minus twelve. */
const DRESSED = new RegExp(String.raw`^${AROUND}((?:(?<!\p{L})[.,])?\d(?:[\d.,\s'’]*\d)?)${AROUND}$`, 'u')

/** What may stand around the digits, which are the `#`. */
const SIGNS = new Map([
  ...['#', '+#', '#+'].map((pattern) => [pattern, ''] as const),
  ...['-#', '#-', '(#)'].map((pattern) => [pattern, '-'] as const),
])

const TWO_WAYS = new ConversionError(
  'can be read two ways, as its mark may be a decimal one or stand between thousands',
  'Leave out marks between thousands, and give a fraction other than three digits. Or have the app set "decimal"',
)
const OTHER_CURRENCY = new ConversionError(
  'has another currency than the rows above it',
  'Give all amounts of the column in one currency',
)
const SHORTENED = new ConversionError(
  'is a long number that a spreadsheet has shortened, as in 1.23457E+12, so its last digits are lost',
  'Format the column as text or as a number with no decimals, and save it again from the original',
)

/** The numbers of one column share a currency. */
export interface Amounts {
  currency: string | undefined
}

/** The numbers of one file. */
export class Numbers {
  private readonly convention: Convention
  /** Whether `1.234` is plain where no number shows the mark. */
  private isPlainUsual = true

  constructor(decimal: '.' | ',' | undefined) {
    const against = (mark: string, example: string): ConversionError =>
      new ConversionError(`goes against the file's decimal ${mark}`, `Write all numbers in one way, such as ${example}`)
    const errors = [against('point', '1234.5'), against('comma', '1234,5')] as const
    this.convention = new Convention(decimal && (decimal === '.' ? 0 : 1), TWO_WAYS, errors)
  }

  /** Takes a number of the file's start as evidence. */
  note(cell: string, column: Amounts): void {
    const { readings, currency } = amountOf(cell)
    this.convention.note(readings)
    if ((readings[0] ?? readings[1]) !== undefined) column.currency ??= currency
  }

  /** For a file that looks as if it came from a country with decimal commas. */
  doubtPoints(): void {
    this.isPlainUsual = false
  }

  /** The value of a cell such as `-12.5`, and `undefined` for any that takes a closer look. */
  short(cell: string): number | undefined {
    return shortNumber(cell, this.convention.sureWay)
  }

  /** The cell as a form would have it, or `undefined` if it is no number. */
  plain(cell: string, isInteger: boolean, column: Amounts): string | ConversionError | undefined {
    const { readings, currency } = amountOf(cell)
    // Few prices have three decimals, and no count has: `1.200 €` and `2.000` may well be thousands.
    const isPlain =
      this.isPlainUsual && !isInteger && (currency ?? column.currency) === undefined && !cell.includes(',')
    const text = this.convention.choose(readings, isPlain ? 0 : undefined)
    if (typeof text !== 'string') return text
    column.currency ??= currency
    if (currency !== undefined && currency !== column.currency) return OTHER_CURRENCY
    return isInteger && isShortened(text) ? SHORTENED : text
  }
}

/** Whether a cell shows that its writer uses decimal commas, as `9,50`, `9,5 €` and `2,5%` do. `1,2` may be a list. */
export function hasDecimalComma(cell: string): boolean {
  if (!cell.includes(',')) return false
  const { readings, currency } = amountOf(cell.replace(/%$/, '€'))
  const [withPoint, withComma] = readings
  if (withPoint !== undefined || withComma === undefined) return /^-?\d[\d.]*,\d\d$/.test(cell)
  return currency !== undefined || /\.\d\d$/.test(withComma) || /\d\.\d{3},/.test(cell)
}

function amountOf(cell: string): { readings: Readings; currency: string | undefined } {
  const text = cell.trim().replace(/[\u2212\u2013]/, '-')
  const bare = { readings: readingsOf(text), currency: undefined }
  if ((bare.readings[0] ?? bare.readings[1]) !== undefined || text.length > LONGEST_GROUPED) return bare

  const [, open, before = '', lead = '', digits, trail, after = '', close = ''] = DRESSED.exec(text) ?? []
  const sign = SIGNS.get(`${open}${lead}#${trail}${close}`.replace(/\s/g, ''))
  if (digits === undefined || sign === undefined || !isCurrency(before, after)) return bare
  return { readings: readingsOf(sign + digits), currency: before + after || undefined }
}

let isoCodes: Set<string> | undefined

/** One side may have a sign and the other a code, as in `$5 USD`. */
function isCurrency(before: string, after: string): boolean {
  const codes = [before, after].filter((side) => /^[A-Z]{3}$/.test(side))
  if (before !== '' && after !== '' && codes.length !== 1) return false
  return codes.every((code) => {
    isoCodes ??= new Set(Intl.supportedValuesOf('currency'))
    return isoCodes.has(code)
  })
}

/** With a decimal point, and with a decimal comma. */
function readingsOf(text: string): Readings {
  const isGrouped = (way: Way): boolean => text.length <= LONGEST_GROUPED && GROUPED_NUMBER[way].test(text)
  return [
    PLAIN_NUMBER[0].test(text) ? text : isGrouped(0) ? text.replace(/[,\s'’]/g, '') : undefined,
    PLAIN_NUMBER[1].test(text) || isGrouped(1) ? text.replace(/[.\s'’]/g, '').replace(',', '.') : undefined,
  ]
}

/**
 * From twelve digits on, Excel saves only the first six: 5012345678900 becomes `5.01235E+12`. R writes a round number
 * such as `1.5e+12`, which has lost nothing.
 */
function isShortened(text: string): boolean {
  const [, fraction = '', letter, exponent] = /^[+-]?\d(?:\.(\d*))?(e)\+(\d+)$/i.exec(text) ?? []
  return Number(exponent) >= 11 && fraction.length < Number(exponent) && (letter === 'E' || fraction.length >= 5)
}

const [MINUS, ZERO] = [0x2d, 0x30]
const DECIMAL_MARKS = [0x2e, 0x2c]
const POWERS = Array.from({ length: 15 }, (_, exponent) => Number(`1e${exponent}`))

/**
 * Most numbers are a few digits, perhaps with the file's decimal mark. This reads those much faster than a pattern does.
 * Under 16 digits, both sides of the division are exact, so the result is that of `Number`.
 */
function shortNumber(cell: string, way: Way | undefined): number | undefined {
  if (cell.length > POWERS.length) return undefined
  const first = Number(cell.charCodeAt(0) === MINUS)
  let digits = 0
  let markAt = -1
  for (let at = first; at < cell.length; at++) {
    const code = cell.charCodeAt(at)
    if (code >= ZERO && code <= ZERO + 9) digits = digits * 10 + (code - ZERO)
    else if (markAt === -1 && at > first && way !== undefined && code === DECIMAL_MARKS[way]) markAt = at
    else return undefined
  }
  if (cell.length === first) return undefined
  const size = markAt === -1 ? digits : digits / (POWERS[cell.length - 1 - markAt] as number)
  return first === 1 ? -size : size
}
