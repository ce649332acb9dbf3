import { ignore } from '../../core/bytes.js'
import { inPart } from '../../core/errors/errors.js'
import type { FormLimits } from '../../core/format-settings.js'
import { type ByteRange, consumed } from '../../core/rewind/cursor.js'
import { LeasedCursor } from '../../core/rewind/lease.js'
import { Pump } from '../../core/rewind/pump.js'
import type { Spool } from '../../core/rewind/spool.js'
import type { Store } from '../../core/rewind/store.js'
import type { TextSettings } from '../../core/stream/origin.js'
import { ReaderState } from '../../core/stream/reader-state.js'
import { charsetFor } from '../../core/text/charset.js'
import { charsetLabel } from '../../core/text/media-type.js'
import { FormReader, type Inspect, type PartInfo } from './form-reader.js'
import { type Head, invalidPart, parseForeignHead, parseHead } from './part-head.js'

/** What a pass over a multipart body has learnt so far. */
export type Form = Pick<FormReader, 'label' | 'used'>

export interface StoredPart {
  readonly form: Form
  readonly entry: PartInfo
  /** Where its content is. */
  readonly range: ByteRange
  /** The media type that its bytes have shown, where a schema has asked. */
  type?: string
}

/** The parts of a cached body that has been read to its end, so that ten files cost one pass. */
export interface Listing {
  /** The Content-Type under which they were found. A hook may change it. */
  readonly type: string | undefined
  readonly parts: StoredPart[]
  filesNamed?: (name: string) => StoredPart[]
}

/** What is known of the forms in one store: the whole body, and any part that is a form itself. */
export interface Listings {
  readonly done: Map<object, Listing>
  /** Calls that overlap share the pass that lists a form. One that has found too many parts stays, so it is not tried again. */
  readonly passes: Map<object, Promise<void>>
}

const kListings = Symbol('listings')

/** They are kept on the store. In a WeakMap each would outlive the young heap, which slows down small forms. */
export function listingsOf(store: Store & { [kListings]?: Listings }): Listings {
  store[kListings] ??= { done: new Map(), passes: new Map() }
  return store[kListings]
}

/** A listed part takes some 600 bytes, and can be sent in 7. A form with more parts is read again each time. */
export const MOST_LISTED = 5000

/** A whole body has a new extent for each read, and a part has one for life. */
export function keyOf(range: ByteRange): object {
  return range.end === Infinity ? range.spool : range
}

export function listingOf(store: Store, range: ByteRange): Listing | undefined {
  const listing = listingsOf(store).done.get(keyOf(range))
  return listing?.type === range.settings.type ? listing : undefined
}

/**
 * The parts of an extent. A cached part is a range of the same spool, and is given once its end is known. Any other
 * is given at its head, and can be read until the next is asked for, even if the loop has been left.
 * With `inspect`, the parts are listed however many they are, as that caller keeps them all anyway.
 */
export async function* partsOf(
  store: Store,
  range: ByteRange,
  limits: FormLimits,
  inspect?: Inspect,
): AsyncGenerator<StoredPart> {
  const { settings, spool } = range
  const state = new ReaderState(new LeasedCursor(store, range), true)
  const release = state.hold()
  try {
    state.origin.lifetime.assertReadable()
    const earlier = inspect === undefined ? listingOf(store, range) : undefined
    if (earlier !== undefined && isWithin(earlier.parts[0]?.form, limits)) return yield* earlier.parts
    const reader = new FormReader(state, settings.type, limits, inspect)
    if (!spool.isCached) return yield* readOnce(store, reader, settings)

    let parts: StoredPart[] | undefined = []
    for (let entry = await reader.next(); entry !== null; entry = await reader.next()) {
      const skipping = reader.skip()
      if (skipping !== undefined) await skipping
      const start = range.start + entry.start
      const found = partAt(reader, entry, settings, spool, start, start + entry.size)
      if (parts?.length === MOST_LISTED && inspect === undefined) parts = undefined
      parts?.push(found)
      yield found
    }
    // What a schema has said of the parts is not given up for a later pass that knows less.
    if (parts !== undefined && (inspect !== undefined || listingOf(store, range) === undefined)) {
      listingsOf(store).done.set(keyOf(range), { type: settings.type, parts })
    }
  } catch (error) {
    throw settings.mapError?.(error) ?? error
  } finally {
    release()
    // Each listed part refers to the FormReader, and so to `state`. Closing that drops the bytes in its window.
    if (spool.isCached) void state.close()
  }
}

async function* readOnce(store: Store, reader: FormReader, settings: TextSettings): AsyncGenerator<StoredPart> {
  let reading: ReturnType<FormReader['read']> = null
  const read = (): typeof reading => {
    reading = reader.read()
    return reading
  }
  const passed = {
    get error(): unknown {
      return consumed('this part of it was passed when the next was asked for')
    },
  }
  for (let entry = await reader.next(); entry !== null; entry = await reader.next()) {
    const { spool } = new Pump({ read, close: async () => {} }, { settings: store.settings, isCached: false })
    yield partAt(reader, entry, settings, spool, 0, Infinity)
    void spool.free(passed)
    await Promise.resolve(reading).catch(ignore)
  }
}

function isWithin(form: Form | undefined, limits: FormLimits): boolean {
  return Object.entries(form?.used ?? {}).every(([name, used]) => used <= limits[name as keyof FormLimits])
}

function partAt(
  form: Form,
  entry: PartInfo,
  outer: TextSettings,
  spool: Spool,
  start: number,
  end: number,
): StoredPart {
  return { form, entry, range: { spool, start, end, settings: new PartSettings(form, entry, outer) } }
}

/** A field that names no charset has the form's, which a later field may yet name. A file is as it was on its disk. */
class PartSettings implements TextSettings {
  readonly charset: TextSettings['charset']
  readonly json: TextSettings['json']
  readonly mapError: TextSettings['mapError']
  private readonly form: Form
  private readonly head: Head
  private readonly outer: TextSettings

  constructor(form: Form, { head, index }: PartInfo, outer: TextSettings) {
    this.form = form
    this.head = head
    this.outer = outer
    this.charset = outer.charset
    this.json = outer.json
    const mapError = (error: unknown): unknown => {
      const named = inPart(error, { part: index })
      return outer.mapError?.(named) ?? named
    }
    this.mapError = mapError
  }

  get type(): string {
    const [{ type, filename }, { label }] = [this.head, this.form]
    const isOwn = label === undefined || filename !== undefined || charsetLabel(type) !== undefined
    return isOwn ? type : `${type}; charset=${JSON.stringify(label)}`
  }

  get schemas(): TextSettings['schemas'] {
    return this.outer.schemas
  }
}

/** A part's head in the form's charset. `rules` are those of the body or of the part. */
export function headOf({ foreignHead, head, index }: PartInfo, { label }: Form, settings: TextSettings): Head {
  if (foreignHead === undefined) return head
  const text = charsetFor(label, foreignHead, { fallback: settings.charset }).decode(foreignHead)
  const decoded = typeof text === 'string' ? parseHead(text, index) : parseForeignHead(foreignHead, index)
  if (decoded !== undefined) return decoded
  const error = invalidPart(index, 'has a name in an unknown charset', 'Send UTF-8, or a first field named _charset_')
  throw settings.mapError?.(error) ?? error
}
