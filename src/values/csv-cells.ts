import { Misfit } from './misfit.js'
import { DECIMAL } from './text-values.js'

// How spreadsheets spell numbers, dates and booleans. Each is turned into the plain text that a form would have.

/** A text as it reads in each of two ways, such as with a decimal point and with a decimal comma. */
export type Readings = readonly [string | undefined, string | undefined]

type Way = 0 | 1

/** Which of two ways a file has for its numbers, or for its dates. */
export class Convention {
  private way: Way | undefined
  /** Whether `way` also settles a text that can be read in both. */
  private isSure: boolean
  private readonly votes: [number, number] = [0, 0]
  private readonly isStated: boolean
  private readonly twoWays: Misfit
  private readonly against: readonly [Misfit, Misfit]

  constructor(stated: Way | undefined, twoWays: Misfit, against: readonly [Misfit, Misfit]) {
    this.way = stated
    this.isStated = stated !== undefined
    this.isSure = this.isStated
    this.twoWays = twoWays
    this.against = against
  }

  /** The way that holds for every text, if one does. */
  get sureWay(): Way | undefined {
    return this.isSure ? this.way : undefined
  }

  /** Takes a text of the file's start as evidence. The way with more of it wins, and the first in a tie. */
  note([one, other]: Readings): void {
    if (this.isStated || (one === undefined) === (other === undefined)) return
    const way = one === undefined ? 1 : 0
    const { votes } = this
    votes[way]++
    if (votes[way] > votes[way === 0 ? 1 : 0]) this.way = way
    this.isSure = votes.includes(0)
  }

  /** `undefined` for a text that reads in neither way. `usual` is how to read a doubtful one where nothing speaks against it. */
  choose(readings: Readings, usual?: Way): string | Misfit | undefined {
    const [one, other] = readings
    if (one === other) return one
    if (one !== undefined && other !== undefined) {
      if (this.isSure) return readings[this.way as Way]
      const hasConflict = !this.votes.includes(0)
      if (usual === undefined || hasConflict || (this.way ?? usual) !== usual) return this.twoWays
      this.way = usual
      return readings[usual]
    }
    // Where the file's start showed nothing, the first text that does show a way rules out the other.
    this.way ??= one === undefined ? 1 : 0
    return readings[this.way] ?? this.against[this.way]
  }
}

const PLAIN_NUMBER = [DECIMAL, /^[+-]?(?:\d+(?:,\d*)?|,\d+)(?:e[+-]?\d+)?$/i] as const

/** Thousands have one mark between them: the other of point and comma, a space or an apostrophe. India groups by two. */
const GROUPED_NUMBER = [
  /^[+-]?(?:[1-9]\d{0,2}([,\s'’])\d{3}(?:\1\d{3})*|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d+)?$/,
  /^[+-]?[1-9]\d{0,2}([.\s'’])\d{3}(?:\1\d{3})*(?:,\d+)?$/,
] as const

/** No number is longer, and a pattern would run out of stack on megabytes of groups. */
const LONGEST_GROUPED = 400

const [MINUS, ZERO] = [0x2d, 0x30]
const DECIMAL_MARKS = [0x2e, 0x2c]
const POWERS = Array.from({ length: 15 }, (_, exponent) => Number(`1e${exponent}`))

/**
 * Most numbers are a few digits, perhaps with the file's decimal mark, and this reads those much faster than the patterns do.
 * Under 16 digits, both sides of the division are exact, so the result is that of `Number`.
 */
export function shortNumber(cell: string, way: Way | undefined): number | undefined {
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

/** With a decimal point, and with a decimal comma. */
export function numberReadings(cell: string): Readings {
  const text = cell.trim().replace('\u2212', '-')
  const isGrouped = (way: Way): boolean => text.length <= LONGEST_GROUPED && GROUPED_NUMBER[way].test(text)
  return [
    PLAIN_NUMBER[0].test(text) ? text : isGrouped(0) ? text.replace(/[,\s'’]/g, '') : undefined,
    PLAIN_NUMBER[1].test(text) || isGrouped(1) ? text.replace(/[.\s'’]/g, '').replace(',', '.') : undefined,
  ]
}

export function numberConvention(decimal: '.' | ',' | undefined): Convention {
  const against = (mark: string, example: string): Misfit =>
    new Misfit(`goes against the file's decimal ${mark}`, `Write all numbers in one way, such as ${example}`)
  return new Convention(
    decimal && (decimal === '.' ? 0 : 1),
    new Misfit(
      'can be read two ways, as its mark may be a decimal one or stand between thousands',
      'Leave out marks between thousands, and give a fraction other than three digits',
    ),
    [against('point', '1234.5'), against('comma', '1234,5')],
  )
}

/** A spreadsheet may add midnight to a date. */
const MIDNIGHT = /[ T]0?0:00(?::00)?$/
const YEAR_FIRST = /^(\d{4})([./-])(\d\d?)\2(\d\d?)$/
const YEAR_LAST = /^(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4})$/
const NAMED_MONTH = /^(?:(\d\d?)[ .-]{1,2}([a-z]{3,9})|([a-z]{3,9})\.? (\d\d?))[ ,.-]{1,2}(\d{4})$/i
const MONTHS = 'january february march april may june july august september october november december'.split(' ')

function isoDate(year = '', month: string | number = '', day = ''): string | undefined {
  const isInRange = Number(month) >= 1 && Number(month) <= 12 && Number(day) >= 1 && Number(day) <= 31
  return isInRange ? `${year}-${String(month).padStart(2, '0')}-${day.padStart(2, '0')}` : undefined
}

/** With the day first, and with the month first. Nobody writes the month first with dots, unless the app says so. */
export function dateReadings(cell: string, isMonthFirst: boolean): Readings {
  const text = cell.trim().replace(MIDNIGHT, '')
  const [, first, mark, second, year] = YEAR_LAST.exec(text) ?? []
  if (year !== undefined) {
    return [isoDate(year, second, first), mark === '.' && !isMonthFirst ? undefined : isoDate(year, first, second)]
  }
  const leading = YEAR_FIRST.exec(text)
  const named = leading === null ? NAMED_MONTH.exec(text) : null
  const month = (named?.[2] ?? named?.[3])?.toLowerCase()
  const date =
    month === undefined
      ? isoDate(leading?.[1], leading?.[3], leading?.[4])
      : isoDate(named?.[5], 1 + MONTHS.findIndex((name) => name.startsWith(month)), named?.[1] ?? named?.[4])
  return [date, date]
}

export const NO_DATE: Misfit = new Misfit('is no date with a year of four digits', 'Write it as 2026-12-24')

export function dateConvention(dates: 'dmy' | 'mdy' | undefined): Convention {
  const against = (first: string): Misfit =>
    new Misfit(
      `goes against the file's dates, which have the ${first} first`,
      'Write all dates in one way, such as 2026-12-24',
    )
  return new Convention(
    dates && (dates === 'dmy' ? 0 : 1),
    new Misfit('can be read two ways, with the day or the month first', 'Write it as 2026-12-24'),
    [against('day'), against('month')],
  )
}

/** In German, French, Spanish, Italian, Portuguese, Dutch, the Nordic languages, and those further east. */
const TRUE =
  'wahr vrai verdadero vero verdadeiro waar sant sand sann tosi prawda pravda igaz adevărat истина істина doğru αληθεσ αληθες'
const FALSE =
  'falsch faux falso onwaar falskt falsk usann epätosi fałsz nepravda hamis fals ложь хибність yanliş yanlış ψευδεσ ψευδες'

const BOOLEANS = new Map([
  ...TRUE.split(' ').map((word) => [word, 'true'] as const),
  ...FALSE.split(' ').map((word) => [word, 'false'] as const),
])

export function plainBoolean(cell: string): string {
  return BOOLEANS.get(cell.trim().toLowerCase()) ?? cell
}
