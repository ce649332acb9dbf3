import { isUtf8 } from 'node:buffer'
import { andThen, type Eventually } from '../bytes.js'
import { type Found, headOf, partsOf } from '../content/parts.js'
import type { Store } from '../content/store.js'
import { inPart } from '../errors.js'
import type { FormLimits } from '../multipart/form-reader.js'
import type { Extent } from '../spool/cursor.js'
import { decodeBody } from '../text/charset.js'
import { charsetLabel } from '../text/media-type.js'

/** The fields of a cached form, with each file as its filename. The object has no prototype, so any name is harmless. */
export async function fieldsOf(store: Store, limits: FormLimits): Promise<Record<string, string | string[]>> {
  const parts: [Found, Buffer | undefined][] = []
  for await (const found of partsOf(store, store.extent(store.isEncoded), limits)) {
    parts.push([found, found.entry.head.filename === undefined ? await bytesOf(found.extent) : undefined])
  }
  chooseCharset(parts, store.rules.charset)

  const fields: Record<string, string | string[]> = Object.create(null)
  for (const [found, bytes] of parts) {
    const { name = '', filename = '' } = headOf(found)
    const value = bytes === undefined ? filename : textOf(found, bytes)
    const earlier = fields[name]
    if (Array.isArray(earlier)) earlier.push(value)
    else fields[name] = earlier === undefined ? value : [earlier, value]
  }
  return fields
}

/** Most fields lie in one piece, and need no copy. */
function bytesOf({ spool, start, end }: Extent): Eventually<Buffer> {
  return andThen(spool.read(start, end - start), (piece) =>
    piece?.length === end - start ? piece : spool.copy(start, end),
  )
}

/** The form is judged as a whole, since one short field in another charset is often valid UTF-8 by chance. */
function chooseCharset(parts: [Found, Buffer | undefined][], fallback: string | undefined): void {
  if (fallback === undefined) return
  for (const [{ form, entry }, bytes] of parts) {
    const unlabelled = charsetLabel(entry.head.type) === undefined ? bytes : undefined
    if ([entry.foreignHead, unlabelled].some((text) => text && !isUtf8(text))) form.label ??= fallback
  }
}

function textOf({ entry: { index }, extent }: Found, bytes: Buffer): string {
  try {
    return decodeBody(bytes, extent.rules, false)
  } catch (error) {
    throw inPart(error, `The field at index ${index}`, { index })
  }
}
