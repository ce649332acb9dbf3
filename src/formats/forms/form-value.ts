import { stepTo } from '../json/pointer.js'
import type { FileRules } from '../values/file-rules.js'
import type { Shape } from '../values/shape.js'
import type { Shapes } from '../values/shapes.js'
import { AjvGuard } from './ajv-guard.js'
import type { FormEntry, FormFile, InputFault } from './entries.js'
import { stepsOf } from './names.js'
import type { Slot } from './slot.js'

export interface PlacedFault {
  readonly fault: InputFault
  /** The position of its entry in the form. */
  readonly at: number
  /** `undefined` if its name could not be placed. */
  readonly slot: Slot | undefined
  /** The text that stands in the value all the same, for a hook to mend or the validator to judge. */
  readonly text: string | undefined
}

/** A form that has been built: its value, its faults and its files. */
export class FormValue {
  /** It has no prototype, so any name is harmless. From `Object.create(null)`, V8 would make it a slow dictionary. */
  readonly body: Record<string, unknown> = Object.setPrototypeOf({}, null)
  readonly entries: readonly FormEntry[]
  readonly root: Slot
  readonly schema: Shapes | undefined
  private placedFaults: PlacedFault[] = []
  private readonly files: { slot: Slot; file: FormFile; standIn: string }[] = []
  private filesByPointer: Map<string, FormFile[]> | undefined = undefined
  private guard: AjvGuard | undefined = undefined

  constructor(entries: FormEntry[], root: Slot, schema: Shapes | undefined) {
    this.entries = entries
    this.root = root
    this.schema = schema
  }

  /** In the order of the form. */
  get faults(): readonly PlacedFault[] {
    return this.placedFaults.sort((one, other) => one.at - other.at)
  }

  addFault(fault: InputFault, at: number, slot?: Slot, text?: string): void {
    this.placedFaults.push({ fault, at, slot, text })
  }

  /** Gives the text that stands for the file in the value. */
  addFile(slot: Slot, file: FormFile): string {
    const standIn = file.rules === undefined ? file.filename : fittedTo(file.rules, file.filename)
    this.files.push({ slot, file, standIn })
    return standIn
  }

  /** The app spells a name in any of the ways that a sender may, and its indexes are those of `body`. */
  filesNamed(name: string): FormFile[] {
    this.filesByPointer ??= this.indexFiles()
    const steps = stepsOf(name, this.root.shape as Shape) ?? []
    return this.filesByPointer.get(pointerOf(steps.flatMap(({ key, index }) => key ?? index ?? []))) ?? []
  }

  /** Call it after the app's hooks. A value that a hook has changed is the hook's, and no longer ours to judge. */
  beforeValidation(request: { body: unknown }): void {
    const { body } = request
    this.placedFaults = this.placedFaults.filter(
      ({ slot, text }) => text === undefined || valueAt(body, (slot as Slot).keys) === text,
    )
    if (this.schema?.hasUnions && !this.schema.isStandard) this.guard = new AjvGuard(request, this.schema.root)
  }

  /** Gives each file its own name back, and undoes what Ajv has coerced. */
  afterValidation(request: { body: unknown }): void {
    this.guard?.restore()
    this.guard = undefined
    const { body } = request
    for (const { slot, file, standIn } of this.files) {
      if (standIn !== file.filename && valueAt(body, slot.keys) === standIn) setAt(body, slot.keys, file.filename)
    }
  }

  /** A list has the files of its items too. */
  private indexFiles(): Map<string, FormFile[]> {
    const files = new Map<string, FormFile[]>()
    for (const { slot, file } of this.files) {
      const { keys } = slot
      const isItem = slot.parent?.list !== undefined
      for (const pointer of isItem ? [pointerOf(keys), pointerOf(keys.slice(0, -1))] : [pointerOf(keys)]) {
        if (!files.has(pointer)) files.set(pointer, [])
        files.get(pointer)?.push(file)
      }
    }
    return files
  }
}

/** The lengths are the file's bytes, but the validator applies them to the filename too. So it gets one that fits. */
function fittedTo({ minLength, maxLength }: FileRules, filename: string): string {
  if (filename.length > maxLength) return 'x'.repeat(maxLength)
  // Validators count characters in their own ways, and agree on ASCII.
  const asciiLength = minLength <= 1 ? filename.length : filename.replace(/[^ -~]/g, '').length
  return asciiLength >= minLength ? filename : 'x'.repeat(minLength)
}

function pointerOf(keys: string[]): string {
  return keys.map(stepTo).join('')
}

export function valueAt(body: unknown, keys: string[]): unknown {
  return keys.reduce((value, key) => Object(value)[key], body)
}

function setAt(body: unknown, keys: string[], value: unknown): void {
  Object(valueAt(body, keys.slice(0, -1)))[keys.at(-1) as string] = value
}
