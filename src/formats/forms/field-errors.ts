import type { FormValue, PlacedFault } from './form-value.js'
import { Inputs } from './inputs.js'
import { type Issue, issuesOf } from './issues.js'
import { withoutOtherMembers } from './union-issues.js'

/** What is wrong with one input of a form. */
export interface FieldError {
  /** The input's name as it was sent, such as `lines[2][qty]`. `''` is the form as a whole. */
  readonly name: string
  /** What failed, for the app to translate: the validator's own word, or one such as `type` or `maxLength`. */
  readonly keyword: string
  /** The validator's message, or one of ours that says what to do. */
  readonly message: string
}

/**
 * One error for each input that is wrong, in the order of the form. `reported` is the validator's list. Its error wins
 * over ours for a text, as it may have the app's own words. Ours wins for a file, which the validator never saw.
 */
export function fieldErrorsOf(form: FormValue, reported: unknown[], body: unknown): FieldError[] {
  const inputs = new Inputs(form)
  const errors = new Map<string, { at: number; error: FieldError }>()
  const add = (at: number, name: string, { keyword, message }: Pick<Issue, 'keyword' | 'message'>): void => {
    if (!errors.has(name)) errors.set(name, { at, error: { name, keyword, message } })
  }
  const addOurs = ({ at, fault }: PlacedFault): void => add(at, form.entries[at]?.name as string, fault)

  const refused = form.faults.filter(({ text }) => text === undefined)
  refused.forEach(addOurs)
  // Without its false picture, a list of pictures may be too short. That is no second mistake.
  const emptied = new Set(refused.flatMap(({ slot }) => (slot?.parent?.list ? [slot, slot.parent] : [slot])))
  const issues = issuesOf(withFewForEachField(reported, inputs), (pointer) => inputs.keysOf(pointer))
  const chosen = withoutOtherMembers(issues, inputs, body)
  // Ajv's `if` only repeats that `then` has failed.
  const told = chosen.filter(({ keyword }) => keyword !== 'if')
  for (const issue of told.length + form.faults.length > 0 ? told : issues.slice(-1)) {
    const place = inputs.placeOf(issue.keys)
    const isSent = place.rest.length === 0 || place.slot.entries.length > 0
    if (!isSent || !emptied.has(place.slot)) add(isSent ? place.slot.at : Infinity, inputs.nameOf(place), issue)
  }
  form.faults.forEach(addOurs)
  return [...errors.values()].sort((one, other) => one.at - other.at || 0).map(({ error }) => error)
}

/** Enough to find the reason among those of a union's members. */
const MOST_FOR_A_FIELD = 32

/** A field of JSON such as `[{},{},…]` can have a fault for every byte, and gets one error. So the rest are not looked at. */
function withFewForEachField(reported: unknown[], inputs: Inputs): unknown[] {
  let field: { pointer: string; count: number } | undefined
  return reported.filter((item) => {
    const { instancePath } = Object(item)
    if (typeof instancePath !== 'string') return true
    if (field !== undefined && instancePath.startsWith(field.pointer)) return ++field.count <= MOST_FOR_A_FIELD
    const { slot, rest } = inputs.placeOf(inputs.keysOf(instancePath))
    if (rest.length > 0 && slot.entries.length > 0 && slot.properties === undefined)
      field = { pointer: `${instancePath.split('/').slice(0, -rest.length).join('/')}/`, count: 1 }
    return true
  })
}
