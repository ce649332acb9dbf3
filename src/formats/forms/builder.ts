import { BodyError, inPart } from '../../core/errors/errors.js'
import type { JsonSettings } from '../../core/format-settings.js'
import { inIndexOrder } from '../multipart/field-names.js'
import { stated } from '../schema/choices.js'
import { ConversionError } from '../values/conversion-error.js'
import { isSameRules } from '../values/file-rules.js'
import { setKey } from '../values/index-keys.js'
import type { Shape } from '../values/shape.js'
import type { Shapes } from '../values/shapes.js'
import { defaultOf, keepsText, memberOf, NO_FILE, valueOfBlank, valueOfText } from '../values/text-values.js'
import { badField, type FormEntry, type FormFile, faultOf, givenTwice, InputFault } from './entries.js'
import { FormValue } from './form-value.js'
import { holdsFile, isJsonArray, labelledValue } from './json-fields.js'
import { DEEPEST_NAME, tooDeepName } from './names.js'
import { rootSlot, type Slot } from './slot.js'

/**
 * Turns a whole form into its value and its faults. Under `{ n: number }`, the entry `n=7` gives `{ n: 7 }`, and `n=x`
 * gives `{ n: 'x' }` and a fault. With no schema, fields stay flat text.
 */
export function buildForm(entries: FormEntry[], schema: Shapes | undefined, json: JsonSettings): FormValue {
  const form = new FormValue(entries, rootSlot(schema?.root), schema)
  for (const [at, { name, value }] of entries.entries()) {
    if (name === '_charset_' && schema !== undefined && wouldRefuse(schema.root, name)) continue
    try {
      form.root.place(name, at)
    } catch (error) {
      if (!(error instanceof BodyError)) throw error
      if (value !== undefined) form.addFault(new InputFault(error, 'propertyNames'), at)
    }
  }
  new FormBuilder(form, json).build()
  return form
}

/** A browser fills in `_charset_` for us, so a schema that has no room for it need not see it. */
function wouldRefuse(root: Shape, name: string): boolean {
  const shape = root.at(name)
  if (shape !== undefined) return !root.properties.has(name) && !keepsText(shape)
  return root.isClosed || stated(root.choices.flat(), 'unevaluatedProperties').includes(false)
}

/** Stands for a value that is left out because of a fault. Unlike a blank, nothing is filled in for it. */
const REFUSED = Symbol('refused')

/** What holds for a slot and all below it. */
interface BuildContext {
  /** A text that we cannot convert is no fault: the app's `z.preprocess` gets it, or another member of a union owns it. */
  readonly isLenient: boolean
  /** How many lists it is in. */
  readonly depth: number
}

/** Walks the slots from the top. Each method gives a slot's value, `undefined` if it is blank, or `REFUSED`. */
class FormBuilder {
  private readonly form: FormValue
  private readonly json: JsonSettings

  constructor(form: FormValue, json: JsonSettings) {
    this.form = form
    this.json = json
  }

  build(): void {
    const { root, body } = this.form
    const context = { isLenient: root.shape?.isPreprocessed === true, depth: 0 }
    root.usedShape = root.shape
    this.group(root, context, body)
    this.fillIn(root, body)
  }

  private valueOf(slot: Slot, shape: Shape | undefined, outer: BuildContext): unknown {
    slot.usedShape = shape
    const context = shape?.isPreprocessed ? { ...outer, isLenient: true } : outer
    const { properties, items } = slot
    if (shape?.kind === 'array' && properties === undefined) return this.array(slot, shape, context)
    const whole = this.whole(slot, shape, context)
    if (properties === undefined && items === undefined) return whole
    if (whole !== undefined || (properties !== undefined && items !== undefined)) {
      const error = badField(slot.path, 'is given both whole and in pieces', 'Send one or the other')
      return this.refuse(slot, new InputFault(error, 'type'))
    }
    if (items !== undefined) return this.list(slot, [...items.values()], context)
    const object = {}
    return this.group(slot, context, object) ? this.fillIn(slot, object) : undefined
  }

  /** `address[city]=A`. It says whether any input of the group is filled in. */
  private group(slot: Slot, context: BuildContext, object: Record<string, unknown>): boolean {
    const union = slot.usedShape
    const shape = union?.tag ? memberOf(union, (name, tag) => this.tagValue(slot.properties?.get(name), tag)) : union
    slot.usedShape = shape
    let hasAny = false
    for (const [key, child] of slot.properties ?? []) {
      const own = shape === slot.shape || child.shape === undefined ? child.shape : (shape?.at(key) ?? shape?.others)
      const value = this.valueOf(child, own ?? child.shape, own ? context : { ...context, isLenient: true })
      // The hidden input of a list does not make a blank row count.
      hasAny ||= value !== undefined && !(child.isCleared && context.depth > 0)
      if (value === undefined || value === REFUSED) continue
      if (
        key === 'constructor' &&
        this.json.constructorAction !== 'ignore' &&
        Object.hasOwn(Object(value), 'prototype')
      ) {
        const error = badField(child.path, 'has the key constructor.prototype, which is forbidden', 'Remove it')
        this.refuse(child, new InputFault(error, 'propertyNames'))
      } else {
        setKey(object, key, value)
      }
    }
    return hasAny
  }

  /** A tag that is a checkbox comes twice, and `true` wins. */
  private tagValue(slot: Slot | undefined, shape: Shape): unknown {
    const values = slot?.entries.map((at) => {
      const { value, isJson } = this.form.entries[at] as FormEntry
      return typeof value === 'string' ? this.read(value, isJson, shape, slot.path) : undefined
    })
    return values?.includes(true) || values?.find((value) => value !== undefined)
  }

  /** Gives a value to each required property that is blank, or that is missing and has a default. */
  private fillIn(slot: Slot, object: Record<string, unknown>): object {
    for (const key of slot.usedShape?.required ?? []) {
      if (Object.hasOwn(object, key)) continue
      const [child, shape] = [slot.properties?.get(key), slot.usedShape?.properties.get(key)]
      if (child?.isRefused || shape === undefined) continue
      const value = child ? this.blank(child) : shape.isMerged ? undefined : defaultOf(shape)
      if (value !== undefined) object[key] = value
    }
    return object
  }

  /** The value of a blank slot that cannot be absent. A group or a tuple keeps its structure. */
  private blank(slot: Slot): unknown {
    const shape = slot.usedShape
    if (slot.properties !== undefined) return this.fillIn(slot, {})
    const value = shape && valueOfBlank(shape)
    const isEmptyTuple = shape?.default === undefined && Array.isArray(value) && slot.list !== undefined
    return isEmptyTuple ? this.placed(slot, slot.list as Slot[], []) : value
  }

  /** `tags=a`, `tags[]=a`, `tags[0]=a`, or `tags=["a"]` if that is the only entry. */
  private array(slot: Slot, shape: Shape, outer: BuildContext): unknown {
    if (outer.depth === DEEPEST_NAME) return this.refuse(slot, new InputFault(tooDeepName(slot.path), 'type'))
    const { entries } = this.form
    const sole = slot.entries.length === 1 && slot.items === undefined ? entries[slot.entries[0] as number] : undefined
    if (sole !== undefined && meansWholeArray(sole, shape)) return this.whole(slot, shape, outer)
    const own = slot.entries.map((at) => slot.itemFor((entries[at] as FormEntry).name, at, shape.items))
    const items = [...own, ...(slot.items?.values() ?? [])].sort((one, other) => one.at - other.at)
    return this.list(slot, items, { ...outer, depth: outer.depth + 1 })
  }

  private list(slot: Slot, unordered: Slot[], context: BuildContext): unknown {
    const shape = slot.usedShape
    const items = inIndexOrder(unordered)
    const values = items.map((item, at) => this.valueOf(item, shape?.tuple[at] ?? shape?.items ?? item.shape, context))
    slot.list = items
    if (values.some((value) => value !== undefined)) return this.placed(slot, items, values)
    // `tags[]=` is the hidden input beside checkboxes that are all clear. Left out, the list would get its default.
    slot.isCleared =
      shape?.default !== undefined && shape.tuple.length === 0 && items.some(({ name }) => name.endsWith('[]'))
    return slot.isCleared ? [] : undefined
  }

  /** Leaves out blank items, except where that would move a later one: `['', '2']` gives `[null, 2]` under `(number | null)[]`. */
  private placed(slot: Slot, items: Slot[], values: unknown[]): unknown[] {
    const { tuple = [], minItems = 0 } = slot.usedShape ?? {}
    const end = Math.max(values.findLastIndex((value) => value !== undefined) + 1, Math.min(tuple.length, minItems))
    const array: unknown[] = []
    slot.list = []
    for (const [at, item] of items.slice(0, end).entries()) {
      const [value, shape] = [values[at], item.usedShape]
      const keepsPlace = at < tuple.length || (shape?.takesNull && !shape.takesObject && shape.items === undefined)
      if ((value === undefined || value === REFUSED) && !keepsPlace) continue
      item.key = String(array.length)
      slot.list.push(item)
      array.push(value === undefined ? this.blank(item) : value === REFUSED ? undefined : value)
    }
    return array
  }

  /** The entries whose names end at the slot. Most slots have one. */
  private whole(slot: Slot, shape: Shape | undefined, context: BuildContext): unknown {
    if (slot.entries.length < 2) return slot.entries.length === 0 ? undefined : this.single(slot, shape, context)
    const items = slot.entries.map((at) => slot.itemFor((this.form.entries[at] as FormEntry).name, at, shape))
    const values = items.map((item) => this.single(item, shape, context))
    const isGiven = (value: unknown): boolean => value !== undefined && value !== REFUSED
    const [given, givers] = [values.filter(isGiven), items.filter((_, at) => isGiven(values[at]))]
    slot.isRefused = values.includes(REFUSED)
    if (given.length > 1 && (shape === undefined || shape.kind === 'any' || shape.items !== undefined)) {
      for (const [at, item] of givers.entries()) item.key = String(at)
      slot.list = givers
      return given
    }
    if (given.length > 1 && shape?.kind !== 'boolean') return this.refuse(slot, givenTwice(slot.path), givers[1]?.at)
    // Two booleans are a checkbox and the hidden field beside it.
    return given.length === 0 ? (slot.isRefused ? REFUSED : undefined) : given.includes(true) || given[0]
  }

  private single(slot: Slot, shape: Shape | undefined, context: BuildContext): unknown {
    const at = slot.entries[0] as number
    const { value: sent, isJson } = this.form.entries[at] as FormEntry
    if (sent === undefined) return undefined
    if (sent instanceof InputFault) return this.refuse(slot, sent, at)
    if (typeof sent !== 'string') return this.file(slot, sent, shape)
    if (shape === undefined) return sent

    const value = this.read(sent, isJson, shape, slot.path)
    if (!(value instanceof InputFault)) return value
    // A text must never reach the validator in the place of a file, where it would pass for a filename.
    if (value.keyword === NO_FILE.keyword) return this.refuse(slot, value, at)
    if (!context.isLenient) this.form.addFault(value, at, slot, sent)
    return sent
  }

  /** A text's value, or an `InputFault`. */
  private read(sent: string, isJson: boolean | undefined, shape: Shape, path: string): unknown {
    const text = isJson ? labelledValue(sent, shape) : sent
    if (text === null) return null
    try {
      const value = valueOfText(text, shape, this.json)
      if (value instanceof ConversionError) return faultOf(value, path)
      if (!this.form.schema?.hasFiles || typeof value === 'string' || !holdsFile(value, shape)) return value
    } catch (error) {
      if (!(error instanceof BodyError)) throw error
      return new InputFault(inPart(error, { field: path }) as BodyError, 'type', 'Enter valid JSON')
    }
    const error = badField(path, 'is JSON with text in the place of a file', 'Attach the file as a part of its own')
    return new InputFault(error, NO_FILE.keyword)
  }

  /** A file was judged by its name alone. Its member of a union, or its place in a tuple, may want something else. */
  private file(slot: Slot, file: FormFile, shape: Shape | undefined): unknown {
    if (isSameRules(file.rules, shape?.file)) return this.form.addFile(slot, file)
    const error = badField(slot.path, 'is a file, where the schema wants something else', 'Remove it')
    return this.refuse(slot, new InputFault(error, 'type', 'Remove this file'))
  }

  private refuse(slot: Slot, fault: InputFault, at = slot.entries[0] ?? slot.at): typeof REFUSED {
    slot.isRefused = true
    this.form.addFault(fault, at, slot)
    return REFUSED
  }
}

/** Whether the only entry under an array's own name is all of it: a blank, or JSON. `tags=[draft]` is one tag. */
function meansWholeArray({ value, isJson }: FormEntry, shape: Shape): boolean {
  if (typeof value !== 'string') return false
  const text = isJson ? labelledValue(value, shape) : value
  return (
    text === null || text === '' || (/^\s*(?:\[|$)/.test(text) && (shape.items?.kind === 'object' || isJsonArray(text)))
  )
}
