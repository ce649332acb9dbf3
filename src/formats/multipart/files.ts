import type { FormLimits } from '../../core/format-settings.js'
import type { ByteRange } from '../../core/rewind/cursor.js'
import type { Store } from '../../core/rewind/store.js'
import { inIndexOrder, listItemOf } from './field-names.js'
import { isFile, refuseWrappedFiles } from './is-file.js'
import { STREAMED_LIMITS, tooManyParts } from './limits.js'
import { headOf, keyOf, listingOf, listingsOf, MOST_LISTED, partsOf, type StoredPart } from './parts.js'

// Finding a form's files by name. Under the `form` option, the schema has said which they are: see src/formats/forms/builder.ts.

const NO_LIMITS: FormLimits = { ...STREAMED_LIMITS, maxParts: Infinity }

interface Named {
  readonly found: StoredPart
  readonly index: string | undefined
}

/** The names that a part answers to as a file, which are none for a field. */
function namesOf(found: StoredPart): [string, Named][] {
  const { entry, form, range } = found
  if (!isFile(entry.head, 'file')) return []
  // Only a name that is not ASCII depends on the form's charset.
  const { name } = /^[ -~]*$/.test(entry.head.name ?? '') ? entry.head : headOf(entry, form, range.settings)
  if (name === undefined) return []
  const item = listItemOf(name)
  const own: [string, Named] = [name, { found, index: undefined }]
  return item === undefined ? [own] : [own, [item.list, { found, index: item.index }]]
}

function lookUpIn(parts: StoredPart[]): (name: string) => StoredPart[] {
  const files = new Map<string, Named[]>()
  for (const [name, named] of parts.flatMap(namesOf)) {
    if (!files.has(name)) files.set(name, [])
    files.get(name)?.push(named)
  }
  return (name) => {
    const named = inIndexOrder(files.get(name) ?? []).map(({ found }) => found)
    for (const { entry } of named) refuseWrappedFiles(entry.head, entry.index)
    return named
  }
}

async function list(store: Store, range: ByteRange): Promise<void> {
  let count = 0
  try {
    for await (const _found of partsOf(store, range, NO_LIMITS)) if (++count > MOST_LISTED) return
  } finally {
    if (count <= MOST_LISTED) listingsOf(store).passes.delete(keyOf(range))
  }
}

/** The files of a name. A cached form is checked whole first. With `wantsAll`, too many to list are an error. */
export async function filesOf(store: Store, range: ByteRange, name: string, wantsAll: boolean): Promise<StoredPart[]> {
  store.beginRead()
  try {
    if (range.spool.isCached && listingOf(store, range) === undefined) {
      const { passes } = listingsOf(store)
      const pass = passes.get(keyOf(range)) ?? list(store, range)
      passes.set(keyOf(range), pass)
      await pass
    }
    const listing = listingOf(store, range)
    if (listing === undefined) return await search(store, range, name, wantsAll)
    listing.filesNamed ??= lookUpIn(listing.parts)
    return listing.filesNamed(name)
  } finally {
    store.endRead()
  }
}

/** For a form that is not cached, or has too many parts to list. */
async function search(store: Store, range: ByteRange, name: string, wantsAll: boolean): Promise<StoredPart[]> {
  const matches: StoredPart[] = []
  for await (const found of partsOf(store, range, NO_LIMITS)) {
    if (!namesOf(found).some(([own]) => own === name)) continue
    if (wantsAll && matches.length === MOST_LISTED) throw tooManyParts(MOST_LISTED)
    if (matches.length < MOST_LISTED) matches.push(found)
    // To go on would skip a file that can be read only once.
    if (!range.spool.isCached) break
  }
  return lookUpIn(matches)(name)
}
