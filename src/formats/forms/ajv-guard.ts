import { typeOf } from '../schema/choices.js'
import type { Shape } from '../values/shape.js'
import { surelyTakes } from '../values/surely-takes.js'
import { memberOf } from '../values/text-values.js'

// Fastify's Ajv changes a value as it tries each member of a union. Under `number | null` it turns `null` into 0, and a
// closed member removes the fields of the next one. Pinned by test/formats/values/table.txt and unions.test.ts.

type Fields = Record<string, unknown>

/** Watches over one form's value while it is validated. */
export class AjvGuard {
  private readonly owner: Fields
  private readonly shape: Shape
  /** A copy of the value as the validator got it. */
  private readonly sent: unknown
  private readonly shields: { holder: Fields; key: string; fields: Fields; shield: Fields }[] = []

  constructor(owner: { body: unknown }, shape: Shape) {
    this.owner = owner
    this.shape = shape
    this.sent = this.note(owner, 'body', shape, false)
  }

  /** Puts back what the validator has lost. */
  restore(): void {
    for (const { holder, key, fields, shield } of this.shields) if (holder[key] === shield) holder[key] = fields
    restored(this.sent, this.owner.body, this.shape, this.shape, false)
  }

  /** Copies `holder[key]` along its shapes, and shields each object at or below a tagged union. */
  private note(holder: Fields, key: string, shape: Shape | undefined, isInMember: boolean): unknown {
    const value = holder[key]
    if (shape === undefined || typeof value !== 'object' || value === null) return value
    const fields = value as Fields
    if (Array.isArray(value)) return value.map((_, at) => this.note(fields, String(at), itemAt(shape, at), isInMember))

    const member = memberOf(shape, (name) => fields[name])
    const isPicked = (isInMember || member !== shape) && !member.isMerged && member.choicesFor('object').length === 1
    const copy = new Map<string, unknown>()
    for (const name of Object.keys(fields)) copy.set(name, this.note(fields, name, member.at(name), isPicked))
    if (isPicked) {
      const shield = shielded(fields, member)
      this.shields.push({ holder, key, fields, shield })
      holder[key] = shield
    }
    return copy
  }
}

/** The same object, from which no field of `member` can be deleted. So that member still gets to validate the field. */
function shielded(fields: Fields, member: Shape): Fields {
  return new Proxy(fields, {
    deleteProperty: (target, key) => member.at(String(key)) !== undefined || Reflect.deleteProperty(target, key),
  })
}

function itemAt(shape: Shape, at: number): Shape | undefined {
  return shape.tuple[at] ?? shape.items
}

/** What `now` should be. `shape` is that of the member which a tag has picked, and `tried` that of all members. */
function restored(
  sent: unknown,
  now: unknown,
  shape: Shape | undefined,
  tried: Shape | undefined,
  isInUnion: boolean,
): unknown {
  if (shape === undefined || tried === undefined || sent === undefined) return now
  const isAtRisk = isInUnion || shape.choices.length > 1
  if (typeof sent !== 'object' || sent === null) {
    const isLost = sent !== now && isAtRisk && isCoercion(sent, now, tried) && !saysTheSame(sent, now, shape)
    return isLost && !shape.isMerged && surelyTakes(shape, sent) ? sent : now
  }
  if (Array.isArray(sent)) {
    if (!Array.isArray(now) || now.length !== sent.length) return now
    for (const [at, item] of sent.entries()) {
      const value = restored(item, now[at], itemAt(shape, at), itemAt(tried, at), isAtRisk)
      if (value !== now[at]) now[at] = value
    }
  } else if (typeof now === 'object' && now !== null) {
    // A default is a plain object, and a copy is a Map.
    const before = sent instanceof Map ? sent : new Map(Object.entries(sent))
    const member = memberOf(shape, (name) => before.get(name))
    const fields = now as Fields
    for (const name of Object.keys(fields)) {
      const own = member.at(name)
      const was = before.has(name) ? before.get(name) : own?.default?.value
      const value = restored(was, fields[name], own, tried.at(name), isAtRisk)
      if (value !== fields[name]) fields[name] = value
    }
  }
  return now
}

/** Ajv coerces only between values that stand for one number, as `null`, `''`, `0` and `false` do. */
function isCoercion(sent: unknown, now: unknown, { types }: Shape): boolean {
  const value = Array.isArray(now) && now.length === 1 ? now[0] : now
  if (typeof value === 'object' && value !== null) return false
  // From `' 7'` to `'7'` may be the work of an app's keyword, unless a member has made a number of it on the way.
  if (typeof sent === 'string' && typeof value === 'string' && !types.has('number') && !types.has('integer'))
    return false
  const asNumber = (one: unknown): number => (one === 'true' ? 1 : one === 'false' ? 0 : Number(one))
  return asNumber(sent) === asNumber(value)
}

/** `8` for `'8'`, `null` for `''` and `[1]` for `1` lose nothing, where the shape takes them. */
function saysTheSame(sent: unknown, now: unknown, { types }: Shape): boolean {
  if (sent === null || (typeof sent !== 'string' && !Array.isArray(now))) return false
  const isTaken = types.has(typeOf(now)) || (Number.isSafeInteger(now) && types.has('integer'))
  return isTaken && String(now ?? '') === String(sent)
}
