import { ConversionError } from '../values/conversion-error.js'
import type { Shape } from '../values/shape.js'
import { matchesPatterns } from '../values/text-values.js'
import { Convention, type Readings } from './conventions.js'
import { inUtc, isMidnight, splitAtTime, timeOf, twoDigits } from './times.js'

// How spreadsheets and banks write dates. `14.03.2026` becomes `2026-03-14`.

export interface DateOptions {
  /**
   * The order of day and month in a date such as `01/02/2026`.
   * @example { dates: 'dmy' } // 01/02/2026 is 2026-02-01
   */
  dates?: 'dmy' | 'mdy' | undefined
  /**
   * The first of the hundred years that two digits stand for. A date of three short numbers needs `dates` too.
   * @example reader.csv(Payment, { firstYear: 1970, dates: 'dmy' }) // 14.03.26 is 2026-03-14, and 14.03.70 is 1970-03-14
   */
  firstYear?: number | undefined
}

const dateError = (fault: string, advice = 'Write it as 2026-12-24'): ConversionError =>
  new ConversionError(fault, advice, { keyword: 'format' })

const NO_DATE = dateError('is no date')
const NO_SUCH_DAY = dateError('is a day that the calendar does not have', 'Check its day and its month')
const AMBIGUOUS_DATE = dateError(
  'can be read two ways, with the day or the month first',
  'Write it as 2026-12-24, or have the app set "dates"',
)
const SHORT_YEAR = dateError('has a year of two digits', 'Write it as 2026-12-24, or have the app set "firstYear"')
const SHORT_NUMBERS = dateError(
  'is three short numbers, and any of them may be the year',
  'Write it as 2026-12-24, or have the app set "firstYear" and "dates"',
)
const HAS_TIME = dateError('has a time of day, and the column takes a date alone', 'Remove the time')
const NO_TIME = dateError('has a date and no time of day', 'Write it as 2026-12-24 18:30 +01:00')
const BAD_TIME = dateError('has a time or a time zone that cannot be read', 'Write it as 2026-12-24 18:30 +01:00')
const NO_ZONE = dateError('has a time with no time zone', 'Add one after the time, such as UTC or +01:00')

/** No date with its time is longer. */
const LONGEST = 80

const ISO_DATE = /^\d{4}-\d\d-\d\d$/
/** What Fastify's own `date-time` and `iso-date-time` take, but for the zone that the first needs. */
const ISO_DATE_TIME = /^\d{4}-\d\d-\d\d[t\s]\d\d:\d\d:\d\d(?:\.\d+)?(?:z|[+-]\d\d(?::?\d\d)?)?$/i

const WEEKDAY = /^(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?,? /i
const YEAR_LAST = /^(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?$/

/** These leave no doubt about which number is the day. */
const PLAIN_ORDERS = [
  /^(?<year>\d{4})([./-]) ?(?<month>\d\d?|[a-z]{3,9})\2 ?(?<day>\d\d?)\.?$/i,
  /^(?<year>[1-9]\d{3})(?<month>\d\d)(?<day>\d\d)$/,
  /^(?<year>\d{4})[年년] ?(?<month>\d\d?)[月월] ?(?<day>\d\d?)[日일]$/,
  /^(?<day>\d\d?)[ ./-]{0,2}(?<month>[a-z]{3,9})[ ,./-]{0,2}(?<year>\d{4}|\d\d)$/i,
  /^(?<month>[a-z]{3,9})[ ./-]{1,2}(?<day>\d\d?)[ ,./-]{1,2}(?<year>\d{4}|\d\d)$/i,
]

/** `31.01.2026`, `31.01.26` or `Sa., 31.1.2026, 14:05`. */
const DOTTED_DATE =
  /^(?:\p{L}{2,10}\.?, )?(?:\d\d?\. ?\d\d?\. ?\d{4}|\d\d\.\d\d\.\d\d|\d\d?\.\d\d?\.\d\d(?=,? \d\d?:))\.?(?:$|,?\s|[,T]\d\d?:)/u

/** Where people write a date with dots, `7.000` may be seven thousand. */
export function hasDottedDate(cell: string): boolean {
  return DOTTED_DATE.test(cell)
}

const MONTHS = 'january february march april may june july august september october november december'.split(' ')

interface Written {
  /** With the day first, and with the month first. */
  readonly readings: Readings
  readonly hasDots: boolean
}

/** The dates of one file. */
export class Dates {
  private readonly convention: Convention
  private readonly options: DateOptions
  private noted: Written[] = []
  /** Whether dots mean that the day is first, as they do nearly everywhere. */
  private dots: 'dayFirst' | 'doubtful' | 'likeSlashes' = 'dayFirst'
  /** Whether the file's start has a date such as `24/12/26`. */
  private hasDayFirst = false

  constructor({ dates, firstYear }: DateOptions) {
    const against = (first: string): ConversionError =>
      dateError(
        `goes against the file's dates, which have the ${first} first`,
        'Write all dates in one way, such as 2026-12-24',
      )
    this.convention = new Convention(dates && (dates === 'dmy' ? 0 : 1), AMBIGUOUS_DATE, [
      against('day'),
      against('month'),
    ])
    this.options = { dates, firstYear }
  }

  /** Takes a date of the file's start as evidence. `settle` then weighs it all. */
  note(cell: string): void {
    if (ISO_DATE.test(cell)) return
    const [day] = split(cell)
    const written = this.written(day)
    if (!(written instanceof ConversionError)) this.noted.push(written)
    this.hasDayFirst ||= Number(YEAR_LAST.exec(day)?.[1]) > 12
  }

  /**
   * One `05.21.2026` among dates such as `24.12.2026` is a typing mistake. Where such dates outnumber those, the month
   * may be first, and where they are most of the dates with dots, it is.
   */
  settle(): void {
    const dotted = this.noted.filter(({ hasDots }) => hasDots).map(({ readings }) => readings)
    const dayFirst = dotted.filter(([, other]) => other === undefined).length
    const monthFirst = dotted.filter(([one]) => one === undefined).length
    if (monthFirst > dayFirst) this.dots = monthFirst > dotted.length / 2 ? 'likeSlashes' : 'doubtful'
    if (this.options.dates !== undefined) this.dots = 'likeSlashes'
    for (const written of this.noted) {
      const isMistake = written.hasDots && this.dots !== 'likeSlashes' && written.readings[0] === undefined
      if (!isMistake) this.convention.note(this.readingsOf(written))
    }
    this.noted = []
  }

  /** For `format: 'date'`. A spreadsheet may have added midnight. */
  date(cell: string): string | ConversionError {
    if (ISO_DATE.test(cell)) return cell
    const [day, clock] = split(cell)
    const date = this.dayOf(day)
    if (date instanceof ConversionError || clock === '') return date
    const time = timeOf(clock)
    return time !== undefined && isMidnight(time) ? date : HAS_TIME
  }

  /** For `date-time` and `iso-date-time`. What cannot be read stays as it is, since the app may have its own format. */
  dateTime(cell: string, shape: Shape): string {
    if (matchesPatterns(cell, shape) ?? ISO_DATE_TIME.test(cell)) return cell
    // After a `T`, `14:05-05:00` is a time with its offset, and no range of hours.
    const iso = this.isoDateTime(cell.replace(/(?<=\dT\d\d:\d\d)(?=-)/i, ':00'))
    if (iso instanceof ConversionError) return cell
    // Zod takes only `Z` unless it is told otherwise, and Valibot's `isoDateTime()` takes no seconds.
    const spellings = [iso, inUtc(iso)].flatMap((text) => [text, text.replace(/(?<=T\d\d:\d\d):00(?!\.)/, '')])
    return spellings.find((text) => matchesPatterns(text, shape) !== false) ?? iso
  }

  /** For `z.coerce.date()`, which would take `03.04.2026` for 4 March. */
  forCoercion(cell: string): string | ConversionError {
    const [day, clock] = split(cell)
    if (!YEAR_LAST.test(day)) return cell
    const date = this.dayOf(day)
    if (date instanceof ConversionError) return this.isMonthFirst(day, date) ? cell : date
    const time = timeOf(clock)
    return time === undefined ? `${date} ${clock}`.trim() : `${date}T${time.clock}${time.zone}`
  }

  /** Why a validator has refused a cell, if its date or its time is the cause. */
  faultOf(cell: string, shape: Shape): ConversionError | undefined {
    if (shape.format !== 'date-time' && shape.format !== 'iso-date-time') {
      const date = this.dayOf(split(cell)[0])
      return date instanceof ConversionError ? date : undefined
    }
    const iso = this.isoDateTime(cell)
    if (iso instanceof ConversionError) return iso
    return shape.format === 'date-time' && !/(?:Z|[+-]\d\d:\d\d)$/.test(iso) ? NO_ZONE : undefined
  }

  /** Whether `new Date()`, which takes the month first, may read a date that we could not, such as `3/14/26`. */
  private isMonthFirst(day: string, fault: ConversionError): boolean {
    if (![SHORT_YEAR, SHORT_NUMBERS, AMBIGUOUS_DATE].includes(fault)) return false
    const { dates } = this.options
    return dates === undefined ? !day.includes('.') && !this.hasDayFirst : dates === 'mdy'
  }

  private isoDateTime(cell: string): string | ConversionError {
    const [day, clock] = split(cell)
    const date = this.dayOf(day)
    if (date instanceof ConversionError) return date
    const time = timeOf(clock)
    return time === undefined ? (clock === '' ? NO_TIME : BAD_TIME) : `${date}T${time.clock}${time.zone}`
  }

  private dayOf(text: string): string | ConversionError {
    const written = this.written(text)
    if (written instanceof ConversionError) return written
    const [one, other] = written.readings
    if (written.hasDots && this.dots === 'doubtful' && one !== undefined && other !== undefined && one !== other)
      return AMBIGUOUS_DATE
    return this.convention.choose(this.readingsOf(written)) ?? NO_SUCH_DAY
  }

  private readingsOf({ readings, hasDots }: Written): Readings {
    return hasDots && this.dots === 'dayFirst' && readings[0] !== undefined ? [readings[0], undefined] : readings
  }

  private written(text: string): Written | ConversionError {
    const [, first, mark, second, last] = YEAR_LAST.exec(text) ?? []
    if (last !== undefined) {
      const year = this.yearOf(last)
      if (last.length === 2 && this.options.dates === undefined) return SHORT_NUMBERS
      if (year === undefined) return SHORT_YEAR
      const readings = [
        isoDate(year, Number(second), Number(first)),
        isoDate(year, Number(first), Number(second)),
      ] as const
      return (readings[0] ?? readings[1]) === undefined ? NO_SUCH_DAY : { readings, hasDots: mark === '.' }
    }
    for (const order of PLAIN_ORDERS) {
      const parts = order.exec(text)?.groups as Record<'year' | 'month' | 'day', string> | undefined
      if (parts === undefined) continue
      const [year, month] = [this.yearOf(parts.year), monthOf(parts.month)]
      if (month === undefined) return NO_DATE
      if (year === undefined) return SHORT_YEAR
      const date = isoDate(year, month, Number(parts.day))
      return date === undefined ? NO_SUCH_DAY : { readings: [date, date], hasDots: false }
    }
    return NO_DATE
  }

  private yearOf(digits: string): number | undefined {
    const { firstYear } = this.options
    if (digits.length === 4) return Number(digits)
    return firstYear === undefined ? undefined : firstYear + ((Number(digits) + 100 - (firstYear % 100)) % 100)
  }
}

function split(cell: string): [date: string, time: string] {
  const text = cell.trim()
  return text.length > LONGEST ? ['', ''] : splitAtTime(text.replace(WEEKDAY, ''))
}

function monthOf(text: string): number | undefined {
  if (text.length < 3) return Number(text)
  return 1 + MONTHS.findIndex((name) => name.startsWith(text.toLowerCase())) || undefined
}

function isoDate(year: number, month: number, day: number): string | undefined {
  const isLeap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0)
  const days = [31, isLeap ? 29 : 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][month - 1] ?? 0
  return day >= 1 && day <= days ? `${String(year).padStart(4, '0')}-${twoDigits(month)}-${twoDigits(day)}` : undefined
}
