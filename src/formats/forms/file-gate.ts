import { BodyError, bodyError, tooLarge } from '../../core/errors/errors.js'
import { adviceFor } from '../../core/text/media-type.js'
import { isFile, refuseWrappedFiles } from '../multipart/is-file.js'
import type { Head } from '../multipart/part-head.js'
import type { StoredPart } from '../multipart/parts.js'
import type { FileRules } from '../values/file-rules.js'
import type { Shape } from '../values/shape.js'
import { NO_FILE } from '../values/text-values.js'
import { badField, faultOf, givenTwice, InputFault } from './entries.js'
import type { FileTypes } from './file-types.js'
import { DEEPEST_NAME } from './names.js'
import type { FormPlan } from './plan.js'
import { rootSlot, type Slot } from './slot.js'

/** What the gate has found out about one part. */
export interface PartCheck {
  readonly isFile: boolean
  /** Its place as an error names it, or `undefined` for a name that the schema lacks. */
  readonly path: string | undefined
  readonly rules: FileRules | undefined
  /** Why the file is refused. */
  fault: InputFault | undefined
  /** To be called with the part's size so far. */
  checkSize?: (size: number) => void
}

/** Judges each file of a form as it arrives: its count at its head, its size with each piece, and its type at its end. */
export class FileGate {
  private readonly root: Slot
  private readonly fileTypes: FileTypes | undefined
  /** If so, a bad file's ticket gets the fault and the form goes on. If not, the fault is thrown. */
  private readonly collects: boolean
  /** How many files each slot has, or for a list, how many of its items have one. */
  private readonly counts = new Map<Slot, number>()

  constructor(plan: FormPlan | undefined, collects: boolean) {
    this.root = rootSlot(plan?.root)
    this.fileTypes = plan?.fileTypes
    this.collects = collects
  }

  admit(head: Head, index: number, isLeftEmpty: boolean): PartCheck {
    if (this.root.shape === undefined) return partCheck(isFile(head, 'field'))
    const slot = this.slotFor(head.name as string, index, isLeftEmpty)
    if (slot === undefined) return partCheck(isFile(head, 'either'))
    if (isLeftEmpty) return partCheck(true)
    if (slot.shape === undefined || slot.shape === slot.parent?.shape?.others) return this.unknown(head, index)

    const shape = shapeOfNext(slot)
    const check = partCheck(isFile(head, shape?.file ? 'file' : 'text'), slot.path, shape?.file)
    if (check.isFile) {
      refuseWrappedFiles(head, index)
      this.watch(check, slot, head.filename !== undefined)
    } else if (slot.shape.kind === 'file' && !this.collects && head.type === 'text/plain') {
      // The build would find this too. But the text may be large, and empty text is no fault.
      const refuseText = (): void => this.refuse(check, faultOf(NO_FILE, slot.path))
      check.checkSize = refuseText
    }
    return check
  }

  /** Judges a file that has arrived whole. */
  async finish(check: PartCheck, part: StoredPart): Promise<void> {
    const { minLength = 0, types } = check.rules ?? {}
    const path = check.path as string
    if (check.fault !== undefined) return
    if (part.entry.size < minLength) {
      const error = badField(path, `is smaller than ${minLength} bytes`, 'Send a whole file')
      return this.refuse(
        check,
        new InputFault(error, 'minLength', `Choose a file of at least ${sizeInWords(minLength)}`),
      )
    }
    if (types === undefined) return
    const { allowed, found } = await (this.fileTypes as FileTypes).judge(part.range, part.entry.head.type, types)
    if (allowed !== undefined) {
      part.type = allowed
      return
    }
    const advice = adviceFor(found, types)
    const fault = `is a file of another type: by its bytes, it is ${found}`
    const error = bodyError('BODY_UNSUPPORTED_TYPE', {
      subject: { field: path },
      fault,
      advice: advice ?? `Send one of ${types.list}`,
    })
    this.refuse(
      check,
      new InputFault(error, 'contentMediaType', advice ?? `Choose a file of the type ${types.ranges.join(' or ')}`),
    )
  }

  /** `undefined` for a name that cannot be placed, where the build will report that. */
  private slotFor(name: string, index: number, isLeftEmpty: boolean): Slot | undefined {
    try {
      return this.root.place(name, index)
    } catch (error) {
      if (error instanceof BodyError && (this.collects || isLeftEmpty)) return undefined
      throw error
    }
  }

  private unknown(head: Head, index: number): PartCheck {
    const check = partCheck(isFile(head, 'either'))
    if (!check.isFile) return check
    const messageParts = {
      subject: { part: index },
      fault: 'is a file under a name that the schema lacks',
      advice: 'Remove it',
    }
    this.refuse(
      check,
      new InputFault(bodyError('BODY_INVALID_VALUE', messageParts), 'additionalProperties', 'Remove this file'),
    )
    return check
  }

  /** A part with no filename may turn out to be an empty input, so it is counted only at its first byte. */
  private watch(check: PartCheck, slot: Slot, hasFilename: boolean): void {
    const { maxLength } = check.rules as FileRules
    let isCounted = hasFilename
    if (isCounted) this.count(check, slot)
    const checkSize = (size: number): void => {
      if (!isCounted) this.count(check, slot)
      isCounted = true
      if (size <= maxLength || check.fault !== undefined) return
      const error = tooLarge(maxLength, size, { field: slot.path }, 'Send a smaller file')
      this.refuse(check, new InputFault(error, 'maxLength', `Choose a file of at most ${sizeInWords(maxLength)}`))
    }
    check.checkSize = checkSize
  }

  /** Counts a file in its slot, and in each list above where it is the first file of its item. */
  private count(check: PartCheck, own: Slot): void {
    for (let slot: Slot | undefined = own; slot !== undefined; slot = slot.parent) {
      const { kind, items, maxItems } = slot.shape as Shape
      const count = (this.counts.get(slot) ?? 0) + 1
      this.counts.set(slot, count)
      if (slot === own ? kind === 'array' : slot.items !== undefined) {
        if (count > maxItems) this.refuse(check, tooMany(slot.path, maxItems))
      } else if (slot === own && count > 1 && kind === 'file' && items === undefined) {
        this.refuse(check, givenTwice(slot.path))
      }
      if (count > 1) return
    }
  }

  private refuse(check: PartCheck, fault: InputFault): void {
    if (!this.collects) throw fault.error
    check.fault ??= fault
  }
}

export function partCheck(isAFile: boolean, path?: string, rules?: FileRules): PartCheck {
  return { isFile: isAFile, path, rules, fault: undefined }
}

/** The shape for the entry that a slot has just got. Under a list's own name or `[]`, that is the next item's. */
function shapeOfNext(slot: Slot): Shape | undefined {
  const positionIn = ({ entries, items }: Slot): number => entries.length + (items?.size ?? 0) - 1
  const { parent } = slot
  const isNextItem = parent?.items !== undefined && slot.key === undefined && slot.index === undefined
  let shape = (isNextItem && parent.shape?.tuple[positionIn(parent)]) || slot.shape
  for (let depth = 0; shape?.kind === 'array' && depth < DEEPEST_NAME; depth++) {
    shape = shape.tuple[depth === 0 ? positionIn(slot) : 0] ?? shape.items
  }
  return shape
}

function tooMany(path: string, most: number): InputFault {
  const error = badField(path, `has more than ${most} items`, 'Send fewer')
  return new InputFault(error, 'maxItems', `Choose at most ${most} file${most === 1 ? '' : 's'}`)
}

/** 2,000,000 and 2,097,152 are both `2 MB`, as an app may mean either. Other sizes are rounded down. */
function sizeInWords(bytes: number): string {
  const base = bytes % 1000 !== 0 && bytes % 1024 === 0 ? 1024 : 1000
  const power = [3, 2, 1].find((exponent) => bytes >= base ** exponent) ?? 0
  const count = Math.floor((10 * bytes) / base ** power) / 10
  return `${count} ${[bytes === 1 ? 'byte' : 'bytes', 'KB', 'MB', 'GB'][power]}`
}
