import { stringify } from 'csv-stringify/sync'
import { Reader } from 'fastify-body-reader/io'
import { Type } from 'typebox'
import { cut } from './bytes.js'
import { randomFor } from './random.js'

export const Sale = Type.Object({
  id: Type.Integer(),
  name: Type.String(),
  price: Type.Number({ title: 'Price, net' }),
  day: Type.String({ format: 'date' }),
  paid: Type.Boolean(),
})

const BITS = ['a', 'Zoë', '日本', '😀', ',', ';', '\t', '|', '"', '""', '\n', '\r\n', '\r', ' ', "'", '007', '=1', 'id']

const MONTHS = 'Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec'.split(' ')

/** For a price with no sign: how to write it, and how to write it as a minus. */
const AMOUNTS = [
  ['#', '-#'],
  ['#', '(#)'],
  ['#', '#-'],
  ['$#', '-$#'],
  ['# €', '(# €)'],
  ['CHF #', 'CHF -#'],
]

/** Rows, and the text that csv-stringify makes of them in a random dialect. Its first row shows that dialect. */
export function randomTable({ below, pick }) {
  const dialect = {
    delimiter: pick(',', ';', '\t', '|'),
    record_delimiter: pick('\n', '\r\n', '\r'),
    quoted: below(4) === 0,
    bom: below(4) === 0,
    eof: below(2) === 0,
  }
  const decimal = pick('.', ',')
  const order = pick('$1-$2-$3', '$3.$2.$1', '$3/$2/$1', '$2/$3/$1', '$1$2$3', '$1. $2. $3.', (_, year, month, day) => {
    return `${MONTHS[month - 1]}-${day}-${year}`
  })
  const midnight = pick('', '', ' 12:00:00 AM', 'T00:00:00.000Z')
  const [amounts, booleans] = [pick(...AMOUNTS), pick(['false', 'true'], ['f', 't'], ['N', 'Y'], ['0.0', '1.0'])]
  const rows = Array.from({ length: pick(1, 3, 30) }, (_, id) => ({
    id: id * pick(1, -1000) || 0,
    name: Array.from({ length: below(5) }, () => pick(...BITS)).join(''),
    price: id === 0 ? 0.5 : ((1 + below(1e7)) * pick(1, -1)) / pick(1, 100, 1000),
    day: id === 0 ? '2026-12-24' : `2026-0${1 + below(9)}-${10 + below(18)}`,
    paid: below(2) === 0,
  }))
  const columns = Object.keys(Sale.properties)
    .map((key) => [below(9), key])
    .sort()
    .map(([, key]) => key)
  const cellsOf = (row) => ({
    ...row,
    price: amounts[Number(row.price < 0)].replace('#', String(Math.abs(row.price)).replace('.', decimal)),
    paid: booleans[Number(row.paid)],
    day: row.day.replace(/(.+)-(.+)-(.+)/, order) + midnight,
  })
  const cells = [
    columns.map((key) => Sale.properties[key].title ?? key),
    ...rows.map((row) => columns.map((key) => String(cellsOf(row)[key]))),
  ]
  return { rows, cells, dialect, text: stringify(cells, { ...dialect, quoted_match: /[\r\n]/ }) }
}

const SPLICES = [
  '"',
  '""',
  ',',
  ';',
  '\n',
  '\r',
  '\r\n',
  ' ',
  '\0',
  '\xff',
  '.',
  '/',
  '0',
  'sep=;\n',
  'x'.repeat(99),
  '€',
  '(',
  '-',
  '\nday,id,paid,name,price\n',
]

/** Throws unless a damaged file ends in rows or in a `BodyError`, and in the same ones however it is cut. */
export async function fuzzTable(seed, index) {
  const random = randomFor(seed, index)
  const { below, pick } = random
  let text = Buffer.from(randomTable(random).text).toString('latin1')
  // Rows past the start of a file are cut as they come.
  if (below(40) === 0) text = text.replace(/\r\n|\r|\n/, (end) => end.repeat(65_500 / end.length))
  for (let count = 1 + below(3); count > 0; count--) {
    const at = Math.max(0, text.length - below(Math.min(text.length, 2000) + 1))
    text = text.slice(0, at) + pick('', ...SPLICES) + text.slice(at + pick(0, 1, 2, 40))
  }
  const [bytes, limit] = [Buffer.from(text, 'latin1'), pick(60, '1mb')]
  const schema = pick(Sale, Sale, Type.Record(Type.String(), Type.String()))
  const options = { limit, ...pick({}, {}, { quote: false }, { firstYear: 1970, dates: 'dmy' }) }
  const isPrepared = below(2) === 0
  const outcomeOf = async (pieces) => {
    const events = []
    let last = 0
    const prepare = (cells, line) => {
      if (line <= last) throw new Error(`Table ${index} of seed ${seed} has line ${line} prepared after ${last}`)
      last = line
      return line % 5 === 0 ? null : cells
    }
    try {
      const onInvalid = ({ message, line, row }) => events.push([message, line, row])
      for await (const row of Reader.from(pieces).csv(schema, {
        ...options,
        onInvalid,
        ...(isPrepared && { prepare }),
      }))
        events.push(row)
      return ['rows', events]
    } catch (error) {
      if (error.name !== 'BodyError' || error.statusCode >= 500) throw error
      return [error.code, error.line, events]
    }
  }
  const tail = bytes.length - Math.min(bytes.length, 3000)
  const pieces = [bytes.subarray(0, tail), ...cut(bytes.subarray(tail), 1 + below(7), 1 + below(200))]
  const [whole, inPieces] = [await outcomeOf([bytes]), await outcomeOf(pieces)]
  if (JSON.stringify(whole) !== JSON.stringify(inPieces))
    throw new Error(
      `Table ${index} of seed ${seed} gives ${JSON.stringify(whole)} whole, and ${JSON.stringify(inPieces)} in pieces`,
    )
  return whole[0]
}
