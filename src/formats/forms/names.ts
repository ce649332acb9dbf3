import { type BodyError, bodyError } from '../../core/errors/errors.js'
import { stepTo } from '../json/pointer.js'
import { indexAt, isEndOfName, keyAt, knownKeyAt } from '../multipart/field-names.js'
import type { Shape } from '../values/shape.js'
import { badField } from './entries.js'

// A name such as `lines[0].sku` is followed only along the schema, so a sender chooses no depth and no size.

/** One step of a name: to a property by its `key`, or else to an item. After `[]`, an item has no `index`. */
export interface NameStep {
  readonly key: string | undefined
  readonly index: string | undefined
  readonly shape: Shape
  readonly path: string
  /** How many characters of the name it takes. */
  readonly length: number
}

/** Only a schema that refers to itself has no deepest level. */
export const DEEPEST_NAME = 32

export function tooDeepName(path: string): BodyError {
  const messageParts = {
    subject: { field: path },
    fault: `is nested deeper than the limit of ${DEEPEST_NAME} levels`,
    advice: 'Send it as JSON',
  }
  return bodyError('BODY_TOO_DEEP', messageParts, { limit: DEEPEST_NAME })
}

/**
 * The steps that a name takes, or `undefined` if the schema lacks it. It throws for a name that cannot be placed, such
 * as `price[x]` where `price` is a number.
 */
export function stepsOf(name: string, root: Shape): NameStep[] | undefined {
  const own = keysOf(root).steps.get(name)
  if (own !== undefined) return own
  const steps: NameStep[] = []
  let [rest, shape, path, parent] = [name, root, '', root]
  do {
    if (steps.length === DEEPEST_NAME) throw tooDeepName(path)
    const isFirst = steps.length === 0
    const step = toProperty(rest, shape, path, isFirst) ?? (isFirst ? undefined : toItem(rest, shape, path))
    if (step === undefined) {
      if (isFirst || shape.takesObject) return undefined
      if (shape.items !== undefined)
        throw badField(path, 'is an array, and a name gives it no index', 'Write [] or an index such as [0] after it')
      if (shape.kind === 'any' && shape !== parent.others) return undefined
      throw badField(path, 'is one value, and a name goes on past it', 'Send it under its own name')
    }
    steps.push(step)
    ;[rest, shape, path, parent] = [rest.slice(step.length), step.shape, step.path, shape]
  } while (!isEndOfName(rest))
  return steps
}

function toProperty(rest: string, shape: Shape, path: string, isFirst: boolean): NameStep | undefined {
  let token: ReturnType<typeof keyAt>
  for (const key of keysOf(shape).odd) token ??= knownKeyAt(rest, isFirst, key)
  token ??= keyAt(rest, isFirst)
  if (token === undefined) return undefined
  const named = shape.properties.get(token.text)
  if (named !== undefined) return propertyStep(token.text, named, path + stepTo(token.text), token.length)

  // The form's own other names stay flat, so `other[a]` is one key there.
  const entryFor = (key: string): Shape | undefined => shape.entry(key) ?? (isFirst ? undefined : shape.others)
  // In a record of plain values, the key of `hosts.example.com` is all the rest.
  const whole = isFirst ? rest : rest.startsWith('.') ? rest.slice(1) : undefined
  const plain = whole === undefined ? undefined : entryFor(whole)
  const isPlain = plain !== undefined && !plain.takesObject && plain.items === undefined
  const entry = isPlain ? plain : entryFor(token.text)
  if (entry === undefined) return undefined
  if (token.text === '' && !isFirst) throw badField(path, 'is an object, and a name gives it no key', 'Name one')
  const key = isPlain ? (whole as string) : token.text
  if (key === '__proto__') throw badField(`${path}/*`, 'has the key __proto__, which is forbidden', 'Remove it')
  return propertyStep(key, entry, `${path}/*`, isPlain ? rest.length : token.length)
}

function propertyStep(key: string, shape: Shape, path: string, length: number): NameStep {
  return { key, index: undefined, shape, path, length }
}

function toItem(rest: string, { items, tuple }: Shape, path: string): NameStep | undefined {
  const token = items && indexAt(rest)
  if (!token) return undefined
  const { text: index, length } = token
  const isLast = isEndOfName(rest.slice(length))
  if (index === undefined && !isLast) {
    throw badField(
      path,
      'has a name that goes on after [], so its items cannot be told apart',
      'Give each an index such as [0]',
    )
  }
  // An error about `tags[3]` has the path `/tags`. One about `lines[3][sku]` has `/lines/3/sku`.
  const shown = isLast || index === undefined ? '' : `/${index.length > 6 ? '*' : index}`
  return { key: undefined, index, shape: tuple[Number(index)] ?? items, path: path + shown, length }
}

interface Keys {
  /** The one step for each name that is a property of the form itself, as most names are. */
  readonly steps: Map<string, NameStep[]>
  /** The properties with dots or brackets in their own names, longest first: `a.b.c` is tried ahead of `a.b`. */
  readonly odd: string[]
}

const keyCache = new WeakMap<Shape, Keys>()

function keysOf(shape: Shape): Keys {
  let keys = keyCache.get(shape)
  if (keys === undefined) {
    const steps = new Map(
      [...shape.properties].map(([key, own]) => [key, [propertyStep(key, own, stepTo(key), key.length)]]),
    )
    const odd = [...steps.keys()].filter((key) => /[.[\]{]/.test(key)).sort((one, other) => other.length - one.length)
    keys = { steps, odd }
    keyCache.set(shape, keys)
  }
  return keys
}
