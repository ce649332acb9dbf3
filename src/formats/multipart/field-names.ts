// The grammar of a form field's name. `lines[0][sku]` and `lines.0.sku` are both the key `lines`, the index 0 and the
// key `sku`.

/** What axios puts after the name of a value that it sends as JSON: `address{}`. */
const JSON_MARK = '{}'

const INDEX = /^(?:\[(\d*)\]|\.(\d+)(?=$|[.[{]))/
const FIRST_KEY = /^[^.[]*?(?=[.[]|(?:\{\})?$)/
const NEXT_KEY = /^(?:\[([^\]]*)\]|\.([^.[]*?)(?=[.[]|(?:\{\})?$))/

/** One step at the start of what is left of a name, and how many characters it takes there. */
export interface Token<Text = string> {
  readonly text: Text
  readonly length: number
}

export function isEndOfName(rest: string): boolean {
  return rest === '' || rest === JSON_MARK
}

/** `[city]…` and `.city…` give `city`. So does `city…`, at the start of a name. */
export function keyAt(rest: string, isFirst: boolean): Token | undefined {
  const match = (isFirst ? FIRST_KEY : NEXT_KEY).exec(rest)
  return match ? { text: match[1] ?? match[2] ?? match[0], length: match[0].length } : undefined
}

/** The same for one known key, which may itself have dots or brackets: `.a.b` gives `a.b`. */
export function knownKeyAt(rest: string, isFirst: boolean, key: string): Token | undefined {
  const spelling = (isFirst ? [key] : [`[${key}]`, `.${key}`]).find((text) => rest.startsWith(text))
  const endsThere = spelling !== undefined && /^(?:$|[.[]|\{\}$)/.test(rest.slice(spelling.length))
  return endsThere ? { text: key, length: spelling.length } : undefined
}

/** `[007]…` and `.7…` give `7`, and `[]` gives `undefined` for its text. */
export function indexAt(rest: string): Token<string | undefined> | undefined {
  const match = INDEX.exec(rest)
  if (match === null) return undefined
  return { text: (match[1] ?? match[2])?.replace(/^0+(?=\d)/, '') || undefined, length: match[0].length }
}

/** `photos[]` and `photos[3]` are items of the list `photos`. With no schema to say so, `photos.3` is not. */
export function listItemOf(name: string): { list: string; index: string | undefined } | undefined {
  const start = name.lastIndexOf('[')
  const index = start === -1 ? undefined : indexAt(name.slice(start))
  return index?.length === name.length - start ? { list: name.slice(0, start), index: index.text } : undefined
}

/** A sender's index is any run of digits, so it is compared as text and never becomes the length of an array. */
function compare(one: string, other: string): number {
  return one.length - other.length || (one < other ? -1 : Number(one > other))
}

/** Sorts the items that have an index. The others keep their places: `[5] [] [3]` becomes `[3] [] [5]`. */
export function inIndexOrder<Item extends { readonly index: string | undefined }>(items: Item[]): Item[] {
  const indexed = items.filter(({ index }) => index !== undefined)
  indexed.sort((one, other) => compare(one.index as string, other.index as string))
  let next = 0
  return items.map((item) => (item.index === undefined ? item : (indexed[next++] as Item)))
}
