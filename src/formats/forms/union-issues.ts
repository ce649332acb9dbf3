import { isDeepStrictEqual } from 'node:util'
import { stated } from '../schema/choices.js'
import type { Shape } from '../values/shape.js'
import { surelyTakes } from '../values/surely-takes.js'
import { valueAt } from './form-value.js'
import type { Inputs } from './inputs.js'
import type { Issue } from './issues.js'
import type { Slot } from './slot.js'

// For a value that fits no member of a union, a validator reports why each member failed. A person needs one reason.

/** These only say that a value is meant for another member. */
const OF_ANOTHER_MEMBER = ['type', 'const', 'enum', 'invalid_type', 'invalid_value']

/** Replaces the issues of each union by those that a person can act on. */
export function withoutOtherMembers(issues: Issue[], inputs: Inputs, body: unknown): Issue[] {
  const kept: Issue[] = []
  for (const issue of issues) {
    const branches = issue.branches?.map((branch) => withoutOtherMembers(branch, inputs, body))
    const isUnion = branches !== undefined || issue.keyword === 'anyOf' || issue.keyword === 'oneOf'
    if (!isUnion) kept.push(issue)
    else for (const chosen of choose(issue, branches ?? [takeMembers(kept, issue)], inputs)) kept.push(chosen)
  }
  return kept.filter((issue) => !isAboutOtherMember(issue, inputs, body))
}

/** Takes the issues of a union's members off the end of the list. A member behind a `$ref` has a path of its own. */
function takeMembers(list: Issue[], { keys, keyword, schemaPath }: Issue): Issue[] {
  const prefix = `${schemaPath.replace(/\/(?:anyOf|oneOf)$/, '')}/${keyword}/`
  const isBelow = (issue: Issue): boolean => keys.every((key, at) => issue.keys[at] === key)
  const below = list.splice(list.findLastIndex((issue) => !isBelow(issue)) + 1)
  const first = below.findIndex((issue) => issue.schemaPath.startsWith(prefix))
  for (const issue of below.slice(0, Math.max(0, first))) list.push(issue)
  return below.slice(Math.max(0, first))
}

function choose(union: Issue, branches: Issue[][], inputs: Inputs): Issue[] {
  const { slot, rest } = inputs.placeOf(union.keys)
  const members = branches.flat()
  const isHere = ({ keys }: Issue): boolean => keys.length === union.keys.length
  const isTelling = (issue: Issue): boolean => !isHere(issue) || !OF_ANOTHER_MEMBER.includes(issue.keyword)
  const type = rest.length > 0 ? undefined : slot.properties ? 'object' : slot.list && 'array'

  // One value, such as `number | null`. Zod's own error may have the app's words.
  if (type === undefined) {
    const best =
      members.find(isTelling) ?? members.find(({ keyword, params }) => keyword === 'type' && params.type !== 'null')
    return [(union.branches === undefined && best) || union]
  }
  const unpicked = slot.usedShape?.tag?.name
  const tag = unpicked ?? slot.shape?.tag?.name
  const isOnTag = ({ keys }: Issue): boolean => keys[union.keys.length] === tag
  // The tag names no member.
  if (unpicked !== undefined) {
    return [{ ...((union.branches === undefined && members.find(isOnTag)) || union), keys: [...union.keys, unpicked] }]
  }
  // The tag has picked a member, or only one member takes a group, as in `Address | null`.
  const isClear =
    tag !== undefined || ((slot.usedShape?.choices.length ?? 0) > 1 && slot.usedShape?.choicesFor(type).length === 1)
  if (!isClear) return [union]
  const own = union.branches === undefined ? members : branches.filter((branch) => !branch.some(isOnTag)).flat()
  return own.filter((issue) => isTelling(issue) && !isOnTag(issue))
}

/** The parameter in which Ajv and TypeBox repeat a keyword's value. */
const VALUE_PARAMETERS = ['limit', 'pattern', 'format', 'multipleOf', 'allowedValue', 'allowedValues']

/** In a tagged union, whether an issue comes from a rule that only the other members have. */
function isAboutOtherMember({ keys, keyword, params }: Issue, inputs: Inputs, body: unknown): boolean {
  const { slot, rest } = inputs.placeOf(keys)
  if (!isInMember(slot)) return false
  const [holder, key] = rest.length > 0 ? [slot, rest[0] as string] : [slot.parent, slot.key as string]
  const member = holder?.usedShape
  if (keyword === 'required') return member?.required.has(key) === false && holder?.shape?.at(key) !== undefined
  if (keyword === 'additionalProperties') return member?.at(key) !== undefined || member?.isClosed === false
  if (rest.length > 0 || slot.shape === undefined || slot.usedShape === undefined) return false
  const isOthers = holder?.properties !== undefined && member?.at(key) === undefined
  const limit = VALUE_PARAMETERS.map((name) => params[name]).find((value) => value !== undefined) ?? params.type
  const states = ({ choices }: Shape): boolean =>
    stated(choices.flat(), keyword).some((value) => limit === undefined || isDeepStrictEqual(value, limit))
  if (!states(slot.shape)) return false
  return isOthers || !states(slot.usedShape) || surelyTakes(slot.usedShape, valueAt(body, slot.keys))
}

function isInMember(slot: Slot | undefined): boolean {
  return (
    slot !== undefined && ((slot.shape?.tag !== undefined && slot.usedShape !== slot.shape) || isInMember(slot.parent))
  )
}
