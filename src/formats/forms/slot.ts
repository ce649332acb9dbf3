import type { Shape } from '../values/shape.js'
import { type NameStep, stepsOf } from './names.js'

/**
 * A place that names lead to. `lines[7][sku]` makes three slots: `lines`, its item 7, and that item's `sku`. A slot only
 * sorts a form's entries by name. `FormBuilder` then says what they mean.
 */
export class Slot {
  readonly parent: Slot | undefined
  /** The start of the name that first led here, such as `lines[7]`, and the position of that entry in the form. */
  readonly name: string
  readonly at: number
  readonly index: string | undefined
  /** The place as an error names it. */
  readonly path: string
  /** What the name alone tells, across all members of a union. `undefined` for a name that the schema lacks. */
  readonly shape: Shape | undefined
  /** The positions of the entries whose names end here. */
  readonly entries: number[] = []
  properties: Map<string, Slot> | undefined = undefined
  /** By index. An item with none is under its position. */
  items: Map<string | number, Slot> | undefined = undefined

  // What the build finds out.
  /**
   * Its key in the parent's value. Blank rows are left out, so `lines[7]` may have the key `0`. In `n=&n=2`, the second
   * entry's slot has no key, as its value is that of `n` itself.
   */
  key: string | undefined = undefined
  /** The shape that it was converted by: in a tagged union, that of the member. */
  usedShape: Shape | undefined = undefined
  /** For a list, the slots of its items, as they stand in the value. */
  list: Slot[] | undefined = undefined
  /** Whether a fault keeps it out of the value, as a false picture is kept out. */
  isRefused = false
  /** Whether it is a list with a default, and was sent empty. */
  isCleared = false

  constructor(parent: Slot | undefined, name: string, at: number, step: Partial<NameStep>) {
    this.parent = parent
    this.name = name
    this.at = at
    this.index = step.index
    this.path = step.path ?? ''
    this.shape = step.shape
    this.key = step.key
  }

  /** The keys that lead to it in the form's value. */
  get keys(): string[] {
    return [...(this.parent?.keys ?? []), ...(this.key === undefined ? [] : [this.key])]
  }

  /** On the root slot: adds the entry at a position, and gives its slot. It throws if the name cannot be placed. */
  place(name: string, at: number): Slot {
    const steps = this.shape && stepsOf(name, this.shape)
    let slot: Slot = steps === undefined ? this.child(name, at, { key: name, path: '/*' }) : this
    let end = 0
    for (const step of steps ?? []) {
      end += step.length
      slot = slot.child(end === name.length ? name : name.slice(0, end), at, step)
    }
    slot.entries.push(at)
    return slot
  }

  /** An entry under a list's own name, as in `tags=a&tags=b`, as an item of that list. */
  itemFor(name: string, at: number, shape: Shape | undefined): Slot {
    const item = new Slot(this, name, at, shape ? { path: this.path, shape } : { path: this.path })
    item.entries.push(at)
    return item
  }

  private child(name: string, at: number, step: Partial<NameStep>): Slot {
    if (step.key === undefined) this.items ??= new Map()
    else this.properties ??= new Map()
    const children = (step.key === undefined ? this.items : this.properties) as Map<string | number, Slot>
    const id = step.key ?? step.index ?? at
    let child = children.get(id)
    if (child === undefined) {
      child = new Slot(this, name, at, step)
      children.set(id, child)
    }
    return child
  }
}

export function rootSlot(shape: Shape | undefined): Slot {
  return new Slot(undefined, '', 0, shape ? { shape } : {})
}
