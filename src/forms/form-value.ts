import type { StoredPart } from '../content/parts.js'
import { parsePointer, stepTo } from '../json/pointer.js'
import { inIndexOrder } from '../text/indexes.js'
import type { FileRules } from '../values/file-rules.js'
import type { Shape } from '../values/shape.js'
import { Attachment, type FormBuilder, type Slot } from './builder.js'
import { stepsOf } from './names.js'

/** A form that has arrived whole: its value, and its files by where they stand in that. */
export class FormValue {
  /** It has no prototype, so any name is harmless. From `Object.create(null)`, V8 would make it a slow dictionary. */
  readonly body: Record<string, unknown> = Object.setPrototypeOf({}, null)
  private readonly tree: FormBuilder
  /** By JSON Pointer. An array has the files of its items too. */
  private readonly files = new Map<string, StoredPart[]>()
  private readonly standIns: { pointer: string; standIn: string; filename: string }[] = []

  constructor(tree: FormBuilder) {
    this.tree = tree
    this.fill(this.body, tree.root, '')
  }

  get hasStandIns(): boolean {
    return this.standIns.length > 0
  }

  /** The app spells a name in any of the ways that a sender may, and its indexes are those of `body`. */
  filesNamed(name: string): StoredPart[] {
    const steps = stepsOf(name, this.tree.root.shape as Shape) ?? []
    const keys = steps.flatMap((step) => ('key' in step ? step.key : (step.index ?? [])))
    return this.files.get(keys.map(stepTo).join('')) ?? []
  }

  /** Gives each file its own name back, in the value that the validator has passed. */
  restoreFilenames(body: unknown): void {
    for (const { pointer, standIn, filename } of this.standIns) {
      const keys = parsePointer(pointer)
      const last = keys.pop() as string
      const holder = keys.reduce((value, key) => Object(value)[key], body) as Record<string, unknown> | undefined
      if (holder?.[last] === standIn) holder[last] = filename
    }
  }

  /** Says whether any property is there. */
  private fill(object: Record<string, unknown>, { properties, shape }: Slot, pointer: string): boolean {
    let hasAny = false
    for (const [key, child] of properties ?? []) {
      // Only a file needs its pointer.
      const value = this.valueOf(child, child.hasFile ? pointer + stepTo(key) : '')
      // A group of inputs that were all left empty is absent, unless it is required.
      const isEmptyGroup = value === undefined && child.properties !== undefined && shape?.required.has(key)
      if (value !== undefined || isEmptyGroup) object[key] = isEmptyGroup ? {} : value
      hasAny ||= value !== undefined
    }
    return hasAny
  }

  private valueOf(slot: Slot, pointer: string, listPointer?: string): unknown {
    this.tree.finish(slot)
    const { values, properties, items } = slot
    if (properties !== undefined) {
      const object = {}
      return this.fill(object, slot, pointer) ? object : undefined
    }
    if (items !== undefined) {
      const array: unknown[] = []
      for (const item of inIndexOrder([...items.values()])) {
        const value = this.valueOf(item, `${pointer}/${array.length}`, pointer)
        if (value !== undefined) array.push(value)
      }
      return array.length > 0 ? array : undefined
    }
    if (values.length <= 1) return this.plain(values[0], slot, pointer, listPointer)
    return values.map((value, at) => this.plain(value, slot, `${pointer}/${at}`, pointer))
  }

  /** A file stands in the value as its filename. */
  private plain(value: unknown, { shape }: Slot, pointer: string, listPointer: string | undefined): unknown {
    if (!(value instanceof Attachment)) return value
    const { filename, found } = value
    if (shape === undefined) return filename
    for (const key of listPointer === undefined ? [pointer] : [pointer, listPointer]) {
      if (!this.files.has(key)) this.files.set(key, [])
      this.files.get(key)?.push(found as StoredPart)
    }
    const standIn = fittedTo(shape.file as FileRules, filename)
    if (standIn !== filename) this.standIns.push({ pointer, standIn, filename })
    return standIn
  }
}

/** The lengths are the file's bytes, but the validator applies them to the filename too. So it gets one that fits. */
function fittedTo({ minLength, maxLength }: FileRules, filename: string): string {
  if (filename.length > maxLength) return 'x'.repeat(maxLength)
  // Validators count characters in their own ways, and agree on ASCII.
  const isSurelyLongEnough = minLength <= Math.min(1, filename.length)
  return isSurelyLongEnough ? filename : 'x'.repeat(minLength)
}
