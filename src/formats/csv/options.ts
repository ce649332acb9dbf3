import { badValue } from '../../core/arguments.js'
import { stated } from '../schema/choices.js'
import type { Shape } from '../values/shape.js'
import type { DateOptions } from './dates.js'

/** A row's texts. Each is under the property that its column fills, or else under the column's title. */
export type Cells = Record<string, string>

/** What the app can say about a file. Without these, the schema and the start of the file decide. */
export interface Dialect extends DateOptions {
  /**
   * The character between cells. A comma, a semicolon, a tab and `|` are found without it.
   * @example reader.csv(Sale, { delimiter: '~' })
   */
  delimiter?: string | undefined
  /**
   * For a file with no header, the property that each column fills.
   * @example reader.csv(Sale, { columns: ['sku', 'price'] })
   */
  columns?: readonly string[] | undefined
  /**
   * The decimal mark.
   * @example reader.csv(Sale, { decimal: ',' }) // 1.234 is 1234
   */
  decimal?: '.' | ',' | undefined
  /**
   * With `false`, a quote is a character like any other, as in most files of tabs.
   * @example reader.csv(Film, { quote: false }) // "Weird Al" Live is one title
   */
  quote?: boolean | undefined
  /**
   * For a property, the titles that its column may have, best first. With `[]` it has no column.
   * @example reader.csv(Payment, { titles: { amount: ['Amount', 'Betrag'] } })
   */
  titles?: Readonly<Record<string, string | readonly string[] | undefined>> | undefined
  /**
   * Gets each row's texts before they are converted. It returns them, changed or not, or `null` to pass over the row.
   * @example reader.csv(Payment, { prepare: (cells) => (cells.payee === 'Total' ? null : cells) })
   */
  prepare?: ((cells: Cells, line: number) => Record<string, unknown> | null) | undefined
}

export const DIALECT_KEYS: readonly (keyof Dialect)[] = [
  'delimiter',
  'columns',
  'decimal',
  'dates',
  'firstYear',
  'quote',
  'titles',
  'prepare',
]

/** A schema such as `z.record(z.string(), z.string())`, which takes every column under its title. */
export function isRecordAlone({ properties, isRecord, others, choices }: Shape): boolean {
  const says = (keyword: string): boolean => stated(choices.flat(), keyword).length > 0
  const takesAnything = others !== undefined && (says('additionalProperties') || says('patternProperties'))
  return properties.size === 0 && (isRecord || takesAnything)
}

export function checkDialect(dialect: Dialect, shape: Shape): void {
  if (shape.properties.size === 0 && !isRecordAlone(shape))
    throw new TypeError('The schema for csv() must be an object whose properties name the columns, or a record')
  const check = (name: keyof Dialect, wanted: string, isRight: (value: never) => boolean): void => {
    const value = dialect[name]
    if (value !== undefined && !isRight(value as never)) throw new TypeError(badValue(name, wanted, value))
  }
  check('delimiter', 'one character that is no quote or line end', (text) => isText(text) && /^[^"\r\n]$/.test(text))
  check('decimal', "'.' or ','", (mark) => mark === '.' || mark === ',')
  check('dates', "'dmy' or 'mdy'", (order) => order === 'dmy' || order === 'mdy')
  check('firstYear', 'a year such as 1970', (year: number) => Number.isInteger(year) && year >= 1000 && year <= 9900)
  check('quote', 'true or false', (quote) => typeof quote === 'boolean')
  check('prepare', 'a function', (prepare) => typeof prepare === 'function')
  checkTitles(dialect.titles, shape)
  check('columns', "a list of the schema's properties, each once, with all that it requires", (columns) =>
    areColumns(columns, shape, dialect),
  )
}

/** A title may be the choice of the person who has sent the file, so no message here has one. */
function checkTitles(titles: unknown, { properties }: Shape): void {
  if (titles === undefined) return
  if (typeof titles !== 'object' || titles === null || Array.isArray(titles))
    throw new TypeError("titles must be an object, such as { amount: ['Amount', 'Betrag'] }")
  for (const [name, list = []] of Object.entries(titles)) {
    if (!properties.has(name)) throw new TypeError(badValue('Each key of titles', 'a property of the schema', name))
    if (![list].flat().every(isText)) throw new TypeError(`titles.${name} must be a list of strings`)
  }
}

/** `prepare` and a record can use a column that is no property. */
function areColumns(columns: unknown, shape: Shape, { titles = {}, prepare }: Dialect): boolean {
  if (!Array.isArray(columns) || columns.length === 0 || new Set(columns).size < columns.length) return false
  const takesOthers = prepare !== undefined || isRecordAlone(shape)
  const hasNoColumn = (name: string): boolean => Object.hasOwn(titles, name) && titles[name]?.length === 0
  return (
    columns.every((name) => shape.properties.has(name) || (takesOthers && isText(name))) &&
    [...shape.required].every((name) => columns.includes(name) || hasNoColumn(name))
  )
}

function isText(value: unknown): value is string {
  return typeof value === 'string'
}
