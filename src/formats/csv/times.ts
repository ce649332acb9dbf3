// The time that follows a date in a cell.

export interface Time {
  /** In 24 hours and with seconds, such as `14:05:00`. */
  readonly clock: string
  /** `Z`, an offset such as `+01:00`, or `''`. */
  readonly zone: string
}

const CLOCK = /^(\d\d?):([0-5]\d)(?::([0-5]\d|60)(?:[.,](\d+))?)?\s*(?:([ap])\.?\s?m\.?)?\s*(.*)$/i
const ZONE = /^(?:z|utc|gmt|(?:utc|gmt)?([+-])(?:(\d\d?)|(\d\d):?([0-5]\d)))$/i

/** From half past ten to half past eleven, and no offset. */
const RANGE = /^\d\d?:\d\d\s?-\d\d:\d\d$/

/** `'3/14/2026 2:05 PM'` gives `['3/14/2026', '2:05 PM']`. The time is `''` if there is none. */
export function splitAtTime(text: string): [date: string, time: string] {
  const gap = /(?:(?<=[\d.])t|,?\s+(?:at\s)?)(?=\d\d?:\d\d)/i.exec(text)
  return gap === null ? [text, ''] : [text.slice(0, gap.index), text.slice(gap.index + gap[0].length)]
}

/** `undefined` for a time that does not exist, or whose zone is a name such as `CET`. */
export function timeOf(text: string): Time | undefined {
  const [, hours, minutes, seconds = '00', fraction, half, rest = ''] = CLOCK.exec(text) ?? []
  const zone = rest === '' ? '' : zoneOf(rest)
  if (hours === undefined || zone === undefined || Number(hours) > (half ? 12 : 23) || RANGE.test(text))
    return undefined
  const hour = half ? (Number(hours) % 12) + (half.toLowerCase() === 'p' ? 12 : 0) : Number(hours)
  return { clock: `${twoDigits(hour)}:${minutes}:${seconds}${fraction ? `.${fraction}` : ''}`, zone }
}

function zoneOf(text: string): string | undefined {
  const match = ZONE.exec(text)
  if (match === null) return undefined
  const [, sign, alone, hours = alone, minutes = '00'] = match
  if (sign === undefined) return 'Z'
  return Number(hours) > 23 ? undefined : `${sign}${twoDigits(Number(hours))}:${minutes}`
}

/** `2026-03-14T14:05:00+01:00` gives `2026-03-14T13:05:00Z`. A time with no offset stays as it is. */
export function inUtc(iso: string): string {
  const [, seconds, fraction, offset] = /^(.{19})(\.\d+|)([+-].{5})$/.exec(iso) ?? []
  const utc = offset === undefined ? null : new Date(seconds + offset).toJSON()
  return utc === null ? iso : `${utc.slice(0, 19)}${fraction}Z`
}

export function isMidnight({ clock }: Time): boolean {
  return !/[1-9]/.test(clock)
}

export function twoDigits(number: number): string {
  return number < 10 ? `0${number}` : `${number}`
}
