import { type Choice, literalsOf, schemasFor, stated } from '../schema/choices.js'

/**
 * The property whose literals tell the members of a union apart, with the members for each value.
 * In `{ by: 'card', … } | { by: 'cash', … }`, that is `by`.
 */
export function findTag(
  objects: Choice[],
  choicesOf: (schemas: unknown[]) => Choice[],
): { name: string; members: Map<unknown, Choice[]> } | undefined {
  if (objects.length < 2) return undefined
  for (const name of new Set(stated<object>(objects[0] as Choice, 'properties').flatMap(Object.keys))) {
    const lists = objects.map((object) => choicesOf(schemasFor(object, name)).map(literalsOf))
    if (lists.flat().includes(undefined)) continue
    const members = new Map<unknown, Choice[]>()
    for (const [at, object] of objects.entries()) {
      for (const value of new Set(lists[at]?.flat())) members.set(value, [...(members.get(value) ?? []), object])
    }
    // A value that every member takes picks none.
    for (const [value, choices] of members) if (choices.length === objects.length) members.delete(value)
    if (members.size > 0) return { name, members }
  }
  return undefined
}
