import { isUtf8 } from 'node:buffer'
import { andThen, type Eventually } from '../../core/bytes.js'
import { BodyError, inPart, messagePartsOf, reworded } from '../../core/errors/errors.js'
import type { FormLimits } from '../../core/format-settings.js'
import type { ByteRange } from '../../core/rewind/cursor.js'
import type { Store } from '../../core/rewind/store.js'
import type { TextSettings } from '../../core/stream/origin.js'
import { decodeBody } from '../../core/text/charset.js'
import { charsetLabel, isJsonType } from '../../core/text/media-type.js'
import { type FormReader, type Inspect, NAME_THE_FILE, type PartInfo } from '../multipart/form-reader.js'
import { isFile } from '../multipart/is-file.js'
import { type Head, invalidPart } from '../multipart/part-head.js'
import { headOf, type Listing, listingOf, partsOf, type StoredPart } from '../multipart/parts.js'
import type { FileRules } from '../values/file-rules.js'
import { buildForm } from './builder.js'
import { type FormEntry, type FormFile, InputFault } from './entries.js'
import { FileGate, knownStepsOf, partCheck } from './file-gate.js'
import type { FormValue } from './form-value.js'
import type { FormPlan } from './plan.js'

/** A part that has arrived. Its bytes are still in the spool. */
interface Received {
  readonly info: PartInfo
  readonly form: FormReader
  /** For a file, the rules that it is judged by, and why it is refused. */
  readonly rules: FileRules | undefined
  fault: InputFault | undefined
  /** The name that the gate saw. */
  readonly name: string | undefined
  /** `undefined` for a file input that was left empty. */
  part: StoredPart | undefined
  /** A field's bytes, once the form is whole. */
  bytes: Buffer | undefined
}

interface StoredFile extends FormFile {
  readonly part: StoredPart
}

/**
 * Receives a cached multipart form, and then builds it. Files are judged as they arrive. Fields stay bytes until the end,
 * so a sender who stalls holds no more than it has sent. With `collects`, a bad file does not end the form.
 */
export async function receiveMultipart(
  store: Store,
  limits: FormLimits,
  plan: FormPlan | undefined,
  collects: boolean,
): Promise<FormValue> {
  const range = store.range(store.isEncoded)
  const { settings } = range
  const received = await receive(store, range, limits, plan, collects)

  const fields = received.filter(({ info, part }) => part !== undefined && !info.isFile)
  const admitted = store.admit(
    false,
    fields.reduce((size, { info }) => size + info.size, 0),
  )
  if (admitted !== undefined) await admitted
  for (const field of fields) {
    const reading = bytesOf((field.part as StoredPart).range)
    field.bytes = reading instanceof Promise ? await reading : reading
  }
  chooseFormCharset(received, settings.charset)

  const form = buildForm(
    received.map((one) => entryOf(one, settings, plan)),
    plan,
    settings.json,
  )
  const listing = listingOf(store, range) as Listing
  const filesNamed = (name: string): StoredPart[] => form.filesNamed(name).map((file) => (file as StoredFile).part)
  if (plan !== undefined) listing.filesNamed = filesNamed
  return form
}

async function receive(
  store: Store,
  range: ByteRange,
  limits: FormLimits,
  plan: FormPlan | undefined,
  collects: boolean,
): Promise<Received[]> {
  const gate = new FileGate(plan, collects)
  const received: Received[] = []
  let check = partCheck(false)
  const inspect: Inspect = (info, form) => {
    const head = headSoFar(info, form, range.settings, plan)
    // An empty input that has no name, or none that can be read yet, loses nothing by being passed over.
    if (info.isLeftEmpty && (plan === undefined || head?.name === undefined)) return undefined
    check = head ? gate.admit(head, info.index, info.isLeftEmpty) : partCheck(isFile(info.head, 'field'))
    info.isFile = check.isFile
    received.push({
      info,
      form,
      rules: check.rules,
      fault: undefined,
      name: head?.name,
      part: undefined,
      bytes: undefined,
    })
    return check.checkSize
  }
  for await (const part of partsOf(store, range, limits, inspect)) {
    const last = received.at(-1) as Received
    const { info } = last
    // Node's FormData passes on an empty file input as a part with no filename and no bytes.
    if (check.rules !== undefined && check.isFile && info.size === 0 && info.head.filename === undefined) continue
    last.part = part
    if (check.isFile && check.rules !== undefined) await gate.finish(check, part)
    last.fault = check.fault
  }
  return received
}

/** `undefined` for a name that only a later `_charset_` may make readable. A file's rules cannot wait for that. */
function headSoFar(
  info: PartInfo,
  form: FormReader,
  rules: TextSettings,
  plan: FormPlan | undefined,
): Head | undefined {
  try {
    return headOf(info, form, rules)
  } catch (error) {
    if (plan !== undefined && info.head.filename !== undefined && !info.isLeftEmpty) throw error
    return undefined
  }
}

/** Most fields lie in one piece, and need no copy. */
function bytesOf({ spool, start, end }: ByteRange): Eventually<Buffer> {
  return andThen(spool.read(start, end - start), (piece) =>
    piece?.length === end - start ? piece : spool.copy(start, end),
  )
}

/** The form is judged as a whole, since one short field in another charset is often valid UTF-8 by chance. */
function chooseFormCharset(received: Received[], fallback: string | undefined): void {
  if (fallback === undefined) return
  for (const { form, info, bytes } of received) {
    const hasOwnCharset = charsetLabel(info.head.type) !== undefined || info.head.filename !== undefined
    if ([info.foreignHead, hasOwnCharset ? undefined : bytes].some((text) => text && !isUtf8(text)))
      form.label ??= fallback
  }
}

function entryOf(received: Received, rules: TextSettings, plan: FormPlan | undefined): FormEntry {
  const { info, form, part } = received
  if (part === undefined) return { name: received.name as string, value: undefined, isJson: false }
  const { name = '', filename = '', type } = headOf(info, form, rules)
  if (!info.isFile) return { name, value: fieldText(received, plan), isJson: type !== 'text/plain' && isJsonType(type) }
  if (plan !== undefined && name !== received.name) {
    throw invalidPart(info.index, 'has its name in a charset that the form gives only later', 'Send _charset_ first')
  }
  const file: StoredFile = { filename, rules: received.rules, part }
  return { name, value: received.fault ?? file, isJson: false }
}

/** A field's place as an error names it, or `undefined` for a name that leads nowhere in the schema. */
function fieldPathOf(name: string | undefined, plan: FormPlan | undefined): string | undefined {
  try {
    return name === undefined || plan === undefined ? undefined : knownStepsOf(name, plan.root)?.at(-1)?.path
  } catch {
    return undefined
  }
}

function fieldText(
  { info: { index, head }, name, part, bytes }: Received,
  plan: FormPlan | undefined,
): string | InputFault {
  try {
    return decodeBody(bytes as Buffer, (part as StoredPart).range.settings, false)
  } catch (thrown) {
    if (!(thrown instanceof BodyError) || messagePartsOf(thrown) === undefined) throw thrown
    const path = fieldPathOf(name, plan)
    const error = inPart(thrown, path === undefined ? `The field at index ${index}` : { field: path }) as BodyError
    const lacksFilename = path === undefined && isFile(head, 'file')
    const advice = lacksFilename ? { advice: `${NAME_THE_FILE}. If not, send UTF-8` } : {}
    return new InputFault(reworded(error, advice, { index }), 'type', 'Enter text')
  }
}
