import { isUtf8 } from 'node:buffer'
import { andThen, type Eventually } from '../bytes.js'
import { headOf, type Listing, listingOf, partsOf, type StoredPart } from '../content/parts.js'
import type { Store } from '../content/store.js'
import { type BodyError, bodyError, inPart, reworded, tooLarge, wordingOf } from '../errors/errors.js'
import type { TextRules } from '../feeds/origin.js'
import { type Inspect, NAME_THE_FILE, type PartInfo } from '../multipart/form-reader.js'
import type { FormLimits } from '../multipart/limits.js'
import { type Head, isPlainlyFile, mayBeFile } from '../multipart/part-head.js'
import type { Extent } from '../spool/cursor.js'
import { decodeBody } from '../text/charset.js'
import { charsetLabel, isJsonType } from '../text/media-type.js'
import { NO_FILE } from '../values/text-values.js'
import { Attachment, FormBuilder, type Slot } from './builder.js'
import { allowedTypeOf, type FileType } from './file-types.js'
import { FormValue } from './form-value.js'
import { badField } from './names.js'
import type { FormPlan } from './plan.js'

/** Where a part belongs, from its head on. */
interface Placed {
  readonly slot: Slot
  readonly file: Attachment | undefined
}

/** A part that has arrived. A file's bytes stay in the spool. */
interface Arrived {
  readonly found: StoredPart
  readonly bytes: Buffer | undefined
  readonly shape: Slot['shape']
}

/**
 * Receives a cached multipart form. Each part is placed and checked as it arrives, so a bad one does not wait for the
 * rest. Without a plan, fields stay flat text.
 */
export async function receiveMultipart(
  store: Store,
  limits: FormLimits,
  plan: FormPlan | undefined,
): Promise<FormValue> {
  const extent = store.extent(store.isEncoded)
  const { rules } = extent
  const arrived: Arrived[] = []
  let tree = new FormBuilder(plan, rules.json)
  let placed: Placed | undefined
  // Whether all text so far could be read. A later field named _charset_ may yet say how.
  let isAllRead = true

  const inspect: Inspect = (entry, form) => {
    // A file's rules are needed now, so under a schema its name cannot wait for the form's charset.
    const nameMayWait = entry.head.filename === undefined || plan === undefined
    const head = nameMayWait ? unlessUnreadable(() => headOf(entry, form, rules)) : headOf(entry, form, rules)
    placed = head && place(tree, head, entry.index)
    entry.isFile = placed === undefined ? entry.head.filename !== undefined : placed.file !== undefined
    return placed && sizeCheckFor(placed)
  }
  for await (const found of partsOf(store, extent, limits, inspect)) {
    const reading = found.entry.isFile ? undefined : bytesOf(found.extent)
    const bytes = reading instanceof Promise ? await reading : reading
    arrived.push({ found, bytes, shape: placed?.slot.shape })
    if (placed?.file !== undefined) {
      placed.file.found = found
      if (plan !== undefined) await checkFile(found, placed.slot, plan)
      continue
    }
    const text = placed && unlessUnreadable(() => decodeBody(bytes as Buffer, found.extent.rules, false))
    if (text === undefined) isAllRead = false
    else tree.addText((placed as Placed).slot, text, isJson(found.entry))
  }

  chooseCharset(arrived, rules.charset)
  const label = arrived[0]?.found.form.label
  if (!isAllRead || label !== charsetLabel(rules.type))
    tree = readAgain(arrived, new FormBuilder(plan, rules.json), rules)
  const filled = new FormValue(tree)
  if (plan !== undefined) (listingOf(store, extent) as Listing).filesNamed = (name) => filled.filesNamed(name)
  return filled
}

function unlessUnreadable<T>(read: () => T): T | undefined {
  try {
    return read()
  } catch {
    // `readAgain` meets the same fault, unless the form's charset has mended it by then.
    return undefined
  }
}

function place(tree: FormBuilder, head: Head, index: number): Placed {
  const { name = '', filename } = head
  const slot = tree.slotFor(name)
  const isFlat = slot.shape === undefined
  if (isFlat && tree.root.shape !== undefined && isPlainlyFile(head)) {
    const wording = {
      subject: { part: index },
      fault: 'is a file under a name that the schema lacks',
      advice: 'Remove it',
    }
    throw bodyError('BODY_INVALID_VALUE', wording)
  }
  // With no shape to say otherwise, only a filename makes a file.
  const isAttached = isFlat ? filename !== undefined : mayBeFile(head)
  const fileSlot = isAttached ? tree.fileSlotOf(slot) : undefined
  if (fileSlot === undefined) return { slot, file: undefined }
  const file = new Attachment(filename ?? '')
  tree.addFile(fileSlot, file)
  return { slot: fileSlot, file }
}

function sizeCheckFor({ slot: { shape, path }, file }: Placed): ((size: number) => void) | undefined {
  if (shape?.file === undefined) return undefined
  const { maxLength } = shape.file
  return (size) => {
    if (file !== undefined && size > maxLength) throw tooLarge(maxLength, size, { field: path }, 'Send a smaller file')
    if (file === undefined && shape.kind === 'file') throw badField(path, NO_FILE.fault, NO_FILE.advice)
  }
}

async function checkFile(found: StoredPart, { shape, path }: Slot, { fileType }: FormPlan): Promise<void> {
  const { minLength = 0, types } = shape?.file ?? {}
  if (found.entry.size < minLength) throw badField(path, `is smaller than ${minLength} bytes`, 'Send a whole file')
  if (types === undefined) return
  const type = await allowedTypeOf(found.extent, found.entry.head.type, types, fileType as FileType)
  if (type === undefined) {
    const wording = {
      subject: { field: path },
      fault: 'is a file of another type, by its bytes',
      advice: `Send one of ${types.list}`,
    }
    throw bodyError('BODY_UNSUPPORTED_TYPE', wording)
  }
  found.type = type
}

/** Places all parts once more, in the charset that the whole form has turned out to have. */
function readAgain(arrived: Arrived[], tree: FormBuilder, rules: TextRules): FormBuilder {
  for (const { found, bytes, shape } of arrived) {
    const { entry, form } = found
    const { slot, file } = place(tree, headOf(entry, form, rules), entry.index)
    // A file's bytes were checked for the name that it had at first.
    if ((file !== undefined) !== entry.isFile || (file !== undefined && slot.shape !== shape)) {
      const wording = {
        subject: { part: entry.index },
        fault: 'has its name in a charset that the form gives only later',
        advice: 'Send _charset_ first',
      }
      throw bodyError('BODY_INVALID_FORM', wording)
    }
    if (file !== undefined) file.found = found
    else tree.addText(slot, textOf(found, bytes as Buffer, slot), isJson(entry))
  }
  return tree
}

function isJson({ head }: PartInfo): boolean {
  return head.type !== 'text/plain' && isJsonType(head.type)
}

/** Most fields lie in one piece, and need no copy. */
function bytesOf({ spool, start, end }: Extent): Eventually<Buffer> {
  return andThen(spool.read(start, end - start), (piece) =>
    piece?.length === end - start ? piece : spool.copy(start, end),
  )
}

/** The form is judged as a whole, since one short field in another charset is often valid UTF-8 by chance. */
function chooseCharset(arrived: Arrived[], fallback: string | undefined): void {
  if (fallback === undefined) return
  for (const {
    found: { form, entry },
    bytes,
  } of arrived) {
    const isOwn = charsetLabel(entry.head.type) !== undefined || entry.head.filename !== undefined
    if ([entry.foreignHead, isOwn ? undefined : bytes].some((text) => text && !isUtf8(text))) form.label ??= fallback
  }
}

function textOf({ entry: { index, head }, extent }: StoredPart, bytes: Buffer, { shape, path }: Slot): string {
  try {
    return decodeBody(bytes, extent.rules, false)
  } catch (thrown) {
    if (wordingOf(thrown) === undefined) throw thrown
    const error = inPart(thrown, shape === undefined ? `The field at index ${index}` : { field: path }) as BodyError
    const lacksFilename = shape === undefined && mayBeFile(head)
    throw reworded(error, lacksFilename ? { advice: `${NAME_THE_FILE}. If not, send UTF-8` } : {}, { index })
  }
}
