// V8 keeps a key such as '1000' in an array of that length, so `{ 1000: 'x' }` takes 12 KB. A sender chooses the titles
// of a file and the names of a form. An object that has once had a huge index keeps all its indexes in a small table.
// Pinned by test/formats/costs.test.ts.

const HUGE_INDEX = 2 ** 30

function mayBeIndex(key: string): boolean {
  const code = key.charCodeAt(0)
  return code >= 0x30 && code <= 0x39
}

/** An object lists its indexes first. */
export function hasIndexKeys(object: object): boolean {
  for (const key in object) return mayBeIndex(key)
  return false
}

/** Makes an object's indexes cheap, and changes nothing that a program can see. */
export function makeSparse<Value extends object>(object: Value): Value {
  if (!Object.hasOwn(object, HUGE_INDEX) && Reflect.set(object, HUGE_INDEX, 0))
    Reflect.deleteProperty(object, HUGE_INDEX)
  return object
}

/** `object[key] = value`, for a key that a sender has chosen. */
export function setKey(object: Record<string, unknown>, key: string, value: unknown): void {
  if (mayBeIndex(key)) makeSparse(object)
  object[key] = value
}
