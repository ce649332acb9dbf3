/** A sender's index is any run of digits, so it is compared as text and never becomes the length of an array. */
function compare(one: string, other: string): number {
  return one.length - other.length || (one < other ? -1 : Number(one > other))
}

/** `007` and `7` are the same index. */
export function plainIndex(digits: string): string {
  return digits.replace(/^0+(?=\d)/, '')
}

/** Puts the items with an index, as in `tags[3]`, in the order of those. The others keep their places. */
export function inIndexOrder<Item extends { readonly index: string | undefined }>(items: Item[]): Item[] {
  const indexed = items.filter(({ index }) => index !== undefined)
  indexed.sort((one, other) => compare(plainIndex(one.index as string), plainIndex(other.index as string)))
  let next = 0
  return items.map((item) => (item.index === undefined ? item : (indexed[next++] as Item)))
}
