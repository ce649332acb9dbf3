const WORDS = {
  ascii: ['Alice Moreno', 'Harbour Street', 'blue cotton shirt', 'Leave it at the door, please.', 'Rotterdam'],
  unicode: ['Zoë Müller', 'Hafenstraße', '青い綿のシャツ', 'Оставьте у двери 🙂', 'São Paulo'],
  latin: ['Zoë Müller', 'Hafenstraße', 'l’été à 5 €', 'Leave it at the door, please.', 'São Paulo'],
}

export type Alphabet = keyof typeof WORDS

function order(index: number, alphabet: Alphabet): object {
  const word = (shift: number): string => `${WORDS[alphabet][(index + shift) % 5]} ${index}`
  return {
    id: `ord_${(index * 2654435761).toString(36)}`,
    created: new Date(1.7e12 + index * 61_000).toISOString(),
    paid: index % 3 > 0,
    customer: { name: word(0), address: { street: word(1), city: word(4), code: 1000 + index } },
    items: [{ title: word(2), count: 1 + (index % 4), price: index * 0.25 + 9.99, tags: ['sale', 'new'] }],
    note: index % 2 ? word(3) : null,
  }
}

/** A nested document like an API's, of at least `size` bytes and at most one order more. */
export function jsonDocument(size: number, alphabet: Alphabet): Buffer {
  const orders: string[] = []
  for (let length = 0; length < size; length += Buffer.byteLength(orders.at(-1) as string) + 1) {
    orders.push(JSON.stringify(order(orders.length, alphabet)))
  }
  return Buffer.from(`{"id":1,"orders":[${orders.join()}]}`)
}

/** Each makes the item with an index. */
export const ITEMS = {
  Orders: (index: number): unknown => order(index, 'ascii'),
  'Orders, not ASCII': (index: number): unknown => order(index, 'unicode'),
  'Tiny: `{"n":1234}`': (index: number): unknown => ({ n: index % 10_000 }),
  'Large: 500 KB of orders': (index: number): unknown =>
    Array.from({ length: 1800 }, (_, at) => order(index + at, 'ascii')),
}

/** One array of about `size` bytes, in which a tenth of it, or 10 MB at most, is repeated. */
export function jsonArray(size: number, kind: keyof typeof ITEMS): { parts: Buffer[]; count: number } {
  const items: string[] = []
  for (let length = 0; length < Math.min(size / 10, 10e6); length += Buffer.byteLength(items.at(-1) as string) + 1) {
    items.push(JSON.stringify(ITEMS[kind](items.length)))
  }
  const block = Buffer.from(`,${items.join()}`)
  const rest: Buffer[] = Array(Math.round(size / block.length) - 1).fill(block)
  return {
    parts: [Buffer.from('['), block.subarray(1), ...rest, Buffer.from(']')],
    count: items.length * (rest.length + 1),
  }
}

/** A megabyte or so of log lines of about 80 bytes. */
export function logLines(alphabet: Alphabet): Buffer {
  const line = (index: number): string =>
    `${new Date(1.7e12 + index).toISOString()} info request=${index} ${WORDS[alphabet][index % 5]} took ${index % 97} ms\n`
  return Buffer.from(Array.from({ length: 14_000 }, (_, index) => line(index)).join(''))
}

const BOUNDARY = '----WebKitFormBoundary7MA4YWxkTrZu0gW'
export const FORM_TYPE: string = `multipart/form-data; boundary=${BOUNDARY}`

/** A multipart form, with a field for each string and a file for each Buffer. */
export function formOf(values: (string | Buffer)[]): Buffer {
  const parts = values.flatMap((value, index) => {
    const file = typeof value === 'string' ? '' : `; filename="${index}.bin"\r\nContent-Type: application/octet-stream`
    return [`--${BOUNDARY}\r\nContent-Disposition: form-data; name="part${index}"${file}\r\n\r\n`, value, '\r\n']
  })
  return Buffer.concat([...parts, `--${BOUNDARY}--\r\n`].map((part) => Buffer.from(part)))
}

export const SALE = {
  type: 'object',
  required: ['id', 'name', 'price', 'paid'],
  properties: {
    id: { type: 'integer' },
    name: { type: 'string' },
    note: { type: 'string' },
    price: { type: 'number' },
    paid: { type: 'boolean' },
  },
} as const

/** About `size` bytes of CSV for that schema, in which a block of 20,000 rows is repeated. A fifth of the notes are quoted. */
export function csvTable(size: number): { parts: Buffer[]; count: number } {
  const row = (index: number): string => {
    const note = WORDS.ascii[(index + 1) % 5] as string
    return `${index},${WORDS.ascii[index % 3]} ${index},${note.includes(',') ? `"${note}"` : note},${index / 4 + 9.5},${index % 3 > 0}\r\n`
  }
  const block = Buffer.from(Array.from({ length: 20_000 }, (_, index) => row(index)).join(''))
  const blocks: Buffer[] = Array(Math.round(size / block.length)).fill(block)
  return { parts: [Buffer.from('id,name,note,price,paid\r\n'), ...blocks], count: 20_000 * blocks.length }
}
