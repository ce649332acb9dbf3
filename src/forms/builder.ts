import type { StoredPart } from '../content/parts.js'
import { type BodyError, inPart } from '../errors/errors.js'
import type { JsonRules } from '../json/parse.js'
import type { Shape, Shaped } from '../values/shape.js'
import { Misfit, valueOfText } from '../values/text-values.js'
import { badField, DEEPEST_NAME, type Step, stepsOf, tooDeepName } from './names.js'

/** A place in the value that a form builds. It holds values, properties or items, and never two of those. */
export class Slot {
  /** `undefined` for a name that the schema lacks, and where there is no schema. */
  readonly shape: Shape | undefined
  readonly path: string
  readonly parent: Slot | undefined
  readonly index: string | undefined
  readonly values: unknown[] = []
  properties: Map<string, Slot> | undefined = undefined
  /** By index. An item with none has a key of its own. */
  items: Map<string | number, Slot> | undefined = undefined
  hasFile = false
  itemsWithFile = 0
  /** The text under an array's bare name, while it is the only one. It may be the whole array, as JSON. */
  sole: string | undefined = undefined

  constructor(shape: Shape | undefined, path: string, parent?: Slot, index?: string) {
    this.shape = shape
    this.path = path
    this.parent = parent
    this.index = index
  }
}

/** A file in a slot. Its `found` comes when the file has arrived. */
export class Attachment {
  readonly filename: string
  found: StoredPart | undefined = undefined

  constructor(filename: string) {
    this.filename = filename
  }
}

/** Takes a form's entries as they arrive, and refuses one as soon as it is known not to fit. */
export class FormBuilder {
  readonly root: Slot
  private readonly schema: Shaped | undefined
  private readonly json: JsonRules

  constructor(schema: Shaped | undefined, json: JsonRules) {
    this.root = new Slot(schema?.root, '')
    this.schema = schema
    this.json = json
  }

  slotFor(name: string): Slot {
    const steps = this.schema && stepsOf(name, this.schema.root)
    if (steps === undefined) return this.property(this.root, name, undefined, '/*')
    return steps.reduce((slot: Slot, step) => this.follow(slot, step), this.root)
  }

  /** `isJson` if its part is labelled so. */
  addText(slot: Slot, sent: string, isJson = false): void {
    const { shape } = slot
    if (shape === undefined) {
      slot.values.push(sent)
      return
    }
    const quoted = isJson ? parseIfOpenedBy('"', sent) : undefined
    const text = typeof quoted === 'string' ? quoted : sent
    if (shape.kind !== 'array') {
      this.add(slot, this.convert(text, slot))
    } else if (slot.items === undefined && slot.sole === undefined && /^\s*(?:\[|$)/.test(text)) {
      slot.sole = text
    } else {
      this.addText(this.itemOf(slot), text)
    }
  }

  /** Where a file under the name of `slot` belongs, or `undefined` if text belongs there. One file for an array is an array of one. */
  fileSlotOf(slot: Slot): Slot | undefined {
    if (slot.shape === undefined) return slot
    let shape: Shape | undefined = slot.shape
    let depth = 0
    for (; shape?.kind === 'array' && depth < DEEPEST_NAME; depth++)
      shape = shape.tuple[slot.items?.size ?? 0] ?? shape.items
    if (shape?.file === undefined) return undefined
    return depth === 0 ? slot : this.fileSlotOf(this.itemOf(slot))
  }

  addFile(slot: Slot, file: Attachment): void {
    this.add(slot, file)
    // The first file in an item counts towards the array's `maxItems`, so one too many is refused ahead of its bytes.
    for (let child = slot; child.parent !== undefined && !child.hasFile; child = child.parent) {
      const { parent } = child
      const most = parent.shape?.maxItems as number
      child.hasFile = true
      if (parent.items !== undefined && ++parent.itemsWithFile > most) {
        throw badField(parent.path, `has more than ${most} items`, 'Send fewer')
      }
    }
  }

  /** Settles what only the form's end can: that the sole text for an array has stayed the only one. */
  finish(slot: Slot): void {
    const { sole, shape } = slot
    if (sole === undefined) return
    if (Array.isArray(parseIfOpenedBy('[', sole)) || shape?.items?.kind === 'object') {
      slot.sole = undefined
      this.add(slot, this.convert(sole, slot))
    } else if (sole !== '') {
      this.beginItems(slot)
    }
  }

  private follow(slot: Slot, step: Step): Slot {
    if (slot.values.length > 0) throw givenTwoWays(slot)
    if ('key' in step) return this.property(slot, step.key, step.shape, step.path)
    if (step.index === undefined) return this.itemOf(slot)
    const items = this.beginItems(slot)
    const item = items.get(step.index) ?? new Slot(step.shape, step.path, slot, step.index)
    items.set(step.index, item)
    return item
  }

  private property(slot: Slot, key: string, shape: Shape | undefined, path: string): Slot {
    if (slot.items !== undefined) throw givenTwoWays(slot)
    slot.properties ??= new Map()
    const child = slot.properties.get(key) ?? new Slot(shape, path, slot)
    slot.properties.set(key, child)
    return child
  }

  /** A new item with no index. */
  private itemOf(slot: Slot): Slot {
    let depth = 0
    for (let above = slot.parent; above !== undefined; above = above.parent) depth++
    if (depth > DEEPEST_NAME) throw tooDeepName(slot.path)
    const items = this.beginItems(slot)
    const { tuple, items: shape } = slot.shape as Shape
    const item = new Slot(tuple[items.size] ?? shape, slot.path, slot)
    items.set(items.size, item)
    return item
  }

  /** A sole text turns out to be the first of several items. */
  private beginItems(slot: Slot): Map<string | number, Slot> {
    if (slot.properties !== undefined) throw givenTwoWays(slot)
    const { sole } = slot
    slot.items ??= new Map()
    slot.sole = undefined
    if (sole !== undefined) this.addText(this.itemOf(slot), sole)
    return slot.items
  }

  private add(slot: Slot, value: unknown): void {
    const { shape, values } = slot
    if (value === undefined) return
    if ((slot.properties ?? slot.items) !== undefined) throw givenTwoWays(slot)
    if (values.length === 0 || shape === undefined || shape.kind === 'any' || shape.items !== undefined)
      values.push(value)
    // A hidden field beside its checkbox.
    else if (shape.kind === 'boolean') values[0] ||= value
    else throw badField(slot.path, 'is given more than once', 'Send one')
  }

  private convert(text: string, { shape, path }: Slot): unknown {
    let value: unknown
    try {
      value = valueOfText(text, shape as Shape, this.json)
    } catch (error) {
      throw inPart(error, { field: path })
    }
    if (value instanceof Misfit) throw badField(path, value.fault, value.advice)
    if (value !== undefined && this.schema?.files.length && holdsFile(value, shape)) {
      throw badField(path, 'is JSON with text in the place of a file', 'Attach the file as a part of its own')
    }
    return value
  }
}

/** `undefined` for a text that is no such JSON value. */
function parseIfOpenedBy(opening: string, text: string): unknown {
  try {
    return text.trimStart().startsWith(opening) ? JSON.parse(text) : undefined
  } catch {
    return undefined
  }
}

function givenTwoWays({ path }: Slot): BodyError {
  return badField(path, 'is given both whole and in pieces', 'Send one or the other')
}

/** Whether JSON has something where its shape has a file, which would pass for one. */
function holdsFile(value: unknown, shape: Shape | undefined): boolean {
  if (shape === undefined) return false
  if (value === null) return shape.kind === 'file' && !shape.takesNull
  if (shape.kind === 'file') return true
  // Ajv makes an array of one value.
  if (typeof value !== 'object') return shape.kind === 'array' && shape.items?.kind === 'file'
  if (Array.isArray(value)) return value.some((item, at) => holdsFile(item, shape.tuple[at] ?? shape.items))
  return Object.entries(value).some(([key, child]) => holdsFile(child, shape.properties.get(key) ?? shape.entry(key)))
}
