import { parsePointer } from '../json/pointer.js'
import type { Shape } from '../values/shape.js'
import type { FormValue } from './form-value.js'
import type { Slot } from './slot.js'

/** A place in a form's value, traced back to what was sent. */
export interface InputPlace {
  /** The deepest slot on the way there. */
  readonly slot: Slot
  /** The keys past that slot: of inputs that were not sent, or inside a field's JSON. */
  readonly rest: string[]
}

/** Leads from a validator's path to an input's name: from `/lines/0/qty` to `lines[2][qty]`, after two blank rows. */
export class Inputs {
  private readonly form: FormValue
  /** How the form spells a key, an index and a list of plain values, by its first example of each. */
  private readonly style: { key?: boolean; index?: boolean; list?: boolean } = {}

  constructor(form: FormValue) {
    this.form = form
    this.noteStyle(form.root)
  }

  placeOf(keys: readonly string[]): InputPlace {
    let slot = this.form.root
    for (const [at, key] of keys.entries()) {
      const child = childOf(slot, key)
      if (child === undefined) return { slot, rest: keys.slice(at) }
      slot = child
    }
    return { slot, rest: [] }
  }

  /** The keys of a JSON Pointer. Zod's type provider does not escape a `/` in a key, so the form's own keys come first. */
  keysOf(pointer: string): string[] {
    const keys: string[] = []
    let slot: Slot | undefined = this.form.root
    let at = pointer === '/' ? 1 : 0
    while (slot !== undefined && at < pointer.length) {
      const rest = pointer.slice(at + 1)
      const odd = [...(slot.usedShape?.properties.keys() ?? [])].find(
        (key) => /[/~]/.test(key) && `${rest}/`.startsWith(`${key}/`),
      )
      const raw: string | undefined = slot.properties?.has(rest) ? rest : odd
      const segment = raw ?? (rest.split('/', 1)[0] as string)
      keys.push(raw ?? (parsePointer(`/${segment}`)[0] as string))
      at += 1 + segment.length
      slot = childOf(slot, keys.at(-1) as string)
    }
    return keys.concat(parsePointer(pointer.slice(at)))
  }

  nameOf({ slot, rest }: InputPlace): string {
    const entry = this.form.entries[slot.entries[0] ?? -1]
    if (entry !== undefined && slot.properties === undefined) return entry.name
    if (rest.length === 0) return sharedNameOf(slot)
    let [name, shape] = [slot.name, slot.usedShape]
    // A row that mixes `lines[0].sku` and `lines[0][qty]` is rare, so its first input speaks for it.
    const [sibling] = slot.parent === undefined ? [] : (slot.properties?.values() ?? [])
    const hasDots = sibling === undefined ? this.style.key : isDotted(sibling)
    for (const key of rest) {
      const isIndex = /^\d+$/.test(key) && shape?.takesObject !== true
      name += name === '' ? key : (isIndex ? this.style.index : hasDots) ? `.${key}` : `[${key}]`
      shape = isIndex ? (shape?.tuple[Number(key)] ?? shape?.items) : shape?.at(key)
    }
    return this.style.list && isPlainList(shape) ? `${name}[]` : name
  }

  private noteStyle(slot: Slot): void {
    const { style } = this
    if (isPlainList(slot.shape)) style.list = (style.list ?? true) && sharedNameOf(slot).endsWith('[]')
    for (const child of slot.properties?.values() ?? []) {
      if (slot.parent !== undefined) style.key ??= isDotted(child)
      this.noteStyle(child)
    }
    for (const item of slot.items?.values() ?? []) {
      if (item.index !== undefined) style.index ??= isDotted(item)
      this.noteStyle(item)
    }
  }
}

function childOf(slot: Slot, key: string): Slot | undefined {
  return slot.properties?.get(key) ?? (/^\d+$/.test(key) ? slot.list?.[Number(key)] : undefined)
}

function isDotted({ name, parent }: Slot): boolean {
  return name[parent?.name.length ?? 0] === '.'
}

function isPlainList(shape: Shape | undefined): boolean {
  return shape?.kind === 'array' && shape.tuple.length === 0 && !shape.items?.takesObject && !shape.items?.items
}

/** A select of many is one input, named `tags[]`. A list of rows has no input, and is named by their start: `lines`. */
function sharedNameOf(slot: Slot): string {
  const [first] = slot.items?.values() ?? []
  return first !== undefined && first.index === undefined ? first.name : slot.name
}
