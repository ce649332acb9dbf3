import { ignore } from '../bytes.js'
import { inPart } from '../errors.js'
import type { TextRules } from '../feeds/origin.js'
import { ReaderState } from '../feeds/reader-state.js'
import { type Entry, type FormLimits, FormReader } from '../multipart/form-reader.js'
import { invalidPart, type PartHead, parseHead } from '../multipart/part-head.js'
import { consumed, type Extent } from '../spool/cursor.js'
import { Pump } from '../spool/pump.js'
import type { Spool } from '../spool/spool.js'
import { charsetFor } from '../text/charset.js'
import { charsetLabel } from '../text/media-type.js'
import { LeasedCursor } from './lease.js'
import type { Store } from './store.js'

/** What a pass over a multipart body has learnt so far. */
export type Form = Pick<FormReader, 'label' | 'used'>

export interface Found {
  readonly form: Form
  readonly entry: Entry
  /** Where its content is. */
  readonly extent: Extent
}

/** The parts of each cached body that has been read to its end, so that ten files cost one pass. */
const known = new WeakMap<object, { type: string | undefined; parts: Found[] }>()

/** A list of parts is kept only if all that is not content comes to no more than this. */
const MOST_HEAD_BYTES = 1024 * 1024

/**
 * The parts of an extent. A cached part is a range of the same spool, and is given once its end is known. Any other
 * is given at its head, and can be read until the next is asked for, even if the loop has been left.
 */
export async function* partsOf(store: Store, extent: Extent, limits: FormLimits): AsyncGenerator<Found> {
  const { rules, spool } = extent
  const key = extent.end === Infinity ? spool : extent
  const state = new ReaderState(new LeasedCursor(store, extent), true)
  const letGo = state.hold()
  try {
    state.origin.keeper.check()
    const earlier = known.get(key)
    if (earlier !== undefined && earlier.type === rules.type && isWithin(earlier.parts[0]?.form, limits)) {
      return yield* earlier.parts
    }
    const reader = new FormReader(state, rules.type, limits)
    if (!spool.keeps) return yield* readOnce(store, reader, rules)

    let parts: Found[] | undefined = []
    let contentBytes = 0
    for (let entry = await reader.next(); entry !== null; entry = await reader.next()) {
      await reader.skip()
      const start = extent.start + entry.start
      const found = partAt(reader, entry, rules, spool, start, start + entry.size)
      contentBytes += entry.size
      if (state.position - contentBytes > MOST_HEAD_BYTES) parts = undefined
      parts?.push(found)
      yield found
    }
    if (parts?.length) known.set(key, { type: rules.type, parts })
  } catch (error) {
    throw rules.blame?.(error) ?? error
  } finally {
    letGo()
    // The list keeps the reader, which need not keep its last bytes.
    if (spool.keeps) void state.close()
  }
}

async function* readOnce(store: Store, reader: FormReader, rules: TextRules): AsyncGenerator<Found> {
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
    const { spool } = new Pump({ read, close: async () => {} }, { rules: store.rules, keeps: false })
    yield partAt(reader, entry, rules, spool, 0, Infinity)
    void spool.free(passed)
    await Promise.resolve(reading).catch(ignore)
  }
}

function isWithin(form: Form | undefined, limits: FormLimits): boolean {
  return Object.entries(form?.used ?? {}).every(([name, used]) => used <= limits[name as keyof FormLimits])
}

function partAt(form: Form, entry: Entry, outer: TextRules, spool: Spool, start: number, end: number): Found {
  return { form, entry, extent: { spool, start, end, rules: new PartRules(form, entry, outer) } }
}

/** A field that names no charset has the form's, which a later field may yet name. A file is as it was on its disk. */
class PartRules implements TextRules {
  readonly charset: TextRules['charset']
  readonly json: TextRules['json']
  readonly blame: TextRules['blame']
  private readonly form: Form
  private readonly head: PartHead
  private readonly outer: TextRules

  constructor(form: Form, { head, index }: Entry, outer: TextRules) {
    this.form = form
    this.head = head
    this.outer = outer
    this.charset = outer.charset
    this.json = outer.json
    this.blame = (error) => {
      const named = inPart(error, { part: index })
      return outer.blame?.(named) ?? named
    }
  }

  get type(): string {
    const [{ type, filename }, { label }] = [this.head, this.form]
    const isOwn = label === undefined || filename !== undefined || charsetLabel(type) !== undefined
    return isOwn ? type : `${type}; charset=${JSON.stringify(label)}`
  }

  get schemas(): TextRules['schemas'] {
    return this.outer.schemas
  }
}

/** A part's head in the form's charset. */
export function headOf({ form, entry, extent }: Found): PartHead {
  const { foreignHead, index } = entry
  if (foreignHead === undefined) return entry.head
  const text = charsetFor(form.label, foreignHead, { fallback: extent.rules.charset }).decode(foreignHead)
  if (typeof text === 'string') return parseHead(text, index)
  const error = invalidPart(index, 'has a name in an unknown charset', 'Send UTF-8, or a first field named _charset_')
  throw extent.rules.blame?.(error) ?? error
}
