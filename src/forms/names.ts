import { type BodyError, bodyError } from '../errors/errors.js'
import { stepTo } from '../json/pointer.js'
import { plainIndex } from '../text/indexes.js'
import type { Shape } from '../values/shape.js'

// A name such as `lines[0].sku` is followed only along the schema, so a sender chooses no depth and no size.

/** One step of a name: to a property, or to an item, which has no index after `[]`. */
export type Step = { shape: Shape; path: string } & ({ key: string } | { index: string | undefined })

/** Only a schema that refers to itself has no deepest level. */
export const DEEPEST_NAME = 32

/** What axios puts after the name of a value that it sends as JSON. */
const JSON_MARK = '{}'

const INDEX = /^(?:\[(\d*)\]|\.(\d+)(?=$|[.[{]))/
const FIRST_KEY = /^[^.[]*?(?=[.[]|(?:\{\})?$)/
const NEXT_KEY = /^(?:\[([^\]]*)\]|\.([^.[]*?)(?=[.[]|(?:\{\})?$))/

/** `path` holds only the schema's words, with `*` for a key that only the sender knows. */
export function badField(path: string, fault: string, advice: string): BodyError {
  return bodyError('BODY_INVALID_VALUE', { subject: { field: path }, fault, advice })
}

export function tooDeepName(path: string): BodyError {
  const wording = {
    subject: { field: path },
    fault: `is nested deeper than the limit of ${DEEPEST_NAME} levels`,
    advice: 'Send it as JSON',
  }
  return bodyError('BODY_TOO_DEEP', wording, { limit: DEEPEST_NAME })
}

/** The steps that a name takes, or `undefined` if the schema lacks it. It throws for a name that cannot be placed. */
export function stepsOf(name: string, root: Shape): Step[] | undefined {
  const own = keysOf(root).steps.get(name)
  if (own !== undefined) return own
  const steps: Step[] = []
  let [rest, shape, path] = [name, root, '']
  do {
    if (steps.length === DEEPEST_NAME) throw tooDeepName(path)
    const isFirst = steps.length === 0
    const next = toProperty(rest, shape, path, isFirst) ?? (isFirst ? undefined : toItem(rest, shape, path))
    if (next === undefined) {
      if (isFirst || shape.takesObject || (shape.kind === 'any' && shape.items === undefined)) return undefined
      if (shape.items !== undefined)
        throw badField(path, 'is an array, and a name gives it no index', 'Write [] or an index such as [0] after it')
      throw badField(path, 'is one value, and a name goes on past it', 'Send it under its own name')
    }
    const [step, length] = next
    steps.push(step)
    ;[rest, shape, path] = [rest.slice(length), step.shape, step.path]
  } while (rest !== '' && rest !== JSON_MARK)
  return steps
}

/** A step, and how many characters of the name it takes. */
type Taken = [Step, number]

function toProperty(rest: string, shape: Shape, path: string, isFirst: boolean): Taken | undefined {
  for (const key of keysOf(shape).odd) {
    const spelling = (isFirst ? [key] : [`[${key}]`, `.${key}`]).find((text) => rest.startsWith(text))
    if (spelling === undefined || !/^(?:$|[.[]|\{\}$)/.test(rest.slice(spelling.length))) continue
    return [{ key, shape: shape.properties.get(key) as Shape, path: path + stepTo(key) }, spelling.length]
  }

  const match = (isFirst ? FIRST_KEY : NEXT_KEY).exec(rest)
  if (match === null) return undefined
  const key = match[1] ?? match[2] ?? match[0]
  const named = shape.properties.get(key)
  if (named !== undefined) return [{ key, shape: named, path: path + stepTo(key) }, match[0].length]

  // In a record of plain values, the key of `hosts.example.com` is all the rest.
  const whole = match[1] === undefined ? rest.slice(isFirst ? 0 : 1) : undefined
  const plain = whole === undefined ? undefined : shape.entry(whole)
  const isPlain = plain !== undefined && !plain.takesObject && plain.items === undefined
  const entry = isPlain ? plain : shape.entry(key)
  if (entry === undefined) return undefined
  if (key === '' && !isFirst) throw badField(path, 'is an object, and a name gives it no key', 'Name one')
  const step = { key: isPlain ? (whole as string) : key, shape: entry, path: `${path}/*` }
  if (step.key === '__proto__') throw badField(step.path, 'has the key __proto__, which is forbidden', 'Remove it')
  return [step, isPlain ? rest.length : match[0].length]
}

function toItem(rest: string, { items, tuple }: Shape, path: string): Taken | undefined {
  const match = items && INDEX.exec(rest)
  if (!match) return undefined
  const digits = match[1] ?? (match[2] as string)
  const isLast = match[0].length === rest.length || rest.slice(match[0].length) === JSON_MARK
  if (digits === '' && !isLast) {
    throw badField(
      path,
      'has a name that goes on after [], so its items cannot be told apart',
      'Give each an index such as [0]',
    )
  }
  const index = digits === '' ? undefined : plainIndex(digits)
  // An error in a list of plain values is about the list.
  const shown = isLast || index === undefined ? '' : `/${index.length > 6 ? '*' : index}`
  return [{ index, shape: tuple[Number(index)] ?? items, path: path + shown }, match[0].length]
}

interface Keys {
  /** For a name that is a property of the form itself, as most are. */
  readonly steps: Map<string, Step[]>
  /** A property's own name wins, dots and brackets and all. These have such characters, and the longest comes first. */
  readonly odd: string[]
}

const known = new WeakMap<Shape, Keys>()

function keysOf(shape: Shape): Keys {
  let keys = known.get(shape)
  if (keys === undefined) {
    const steps = new Map([...shape.properties].map(([key, own]) => [key, [{ key, shape: own, path: stepTo(key) }]]))
    const odd = [...steps.keys()].filter((key) => /[.[\]{]/.test(key)).sort((one, other) => other.length - one.length)
    keys = { steps, odd }
    known.set(shape, keys)
  }
  return keys
}
