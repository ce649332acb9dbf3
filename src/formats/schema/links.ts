import { parsePointer } from '../json/pointer.js'
import { checkUnderstood, isPlainObject, type JsonSchema, mapSubschemas, withKeywords } from './keywords.js'

/** A schema in which each `$ref` is a key of `targets`, so that any part of it can be compiled alone. */
export interface Linked {
  readonly root: JsonSchema
  readonly targets: Record<string, unknown>
  /** The property names that it mentions. */
  readonly names: Set<string>
  /** Every schema in it. Each is a copy, and may be changed. */
  readonly nodes: JsonSchema[]
  /** The first reference that leads nowhere. */
  dangling?: string
}

/** Where a `$ref` is looked up: first among the `$defs` around it, by `$id`, and then from the base URI. */
interface RefScope {
  readonly base: string
  readonly nearby: ReadonlyMap<string, unknown>
}

const TOP: RefScope = { base: 'schema:/', nearby: new Map() }

/** `Type.Record(Type.String(), …)` has the pattern `^.*$`, which reads each key to its end, and misses one of two lines. */
const ANY_LINE = /^\^(?:\.\*|\(\.\*\))\$$/
export const ANY_KEY = '^'

function absolute(reference: string, base: string): string {
  const uri = URL.canParse(reference, base) ? new URL(reference, base).href : reference
  return uri.replace(/#$/, '')
}

/**
 * Copies a schema, and resolves each `$ref` in it: `{ $ref: 'user#' }` becomes `{ $ref: 'linked0' }`. TypeBox's own
 * resolver would take `user#` for the current schema, and would treat a dead link as `false`. `tidy` takes from each
 * node what the caller has no use for.
 */
export function link(given: unknown, shared: Record<string, unknown>, tidy?: (node: JsonSchema) => JsonSchema): Linked {
  const isFluent = (given as { isFluentSchema?: unknown } | null)?.isFluentSchema === true
  const schema = isFluent ? (given as object).valueOf() : given
  const places = new Map<unknown, RefScope>()
  const byUri = new Map<string, unknown>([[TOP.base, schema]])
  const keys = new Map<unknown, string>()
  const linked = { targets: {}, names: new Set(), nodes: [] } as Omit<Linked, 'root'>

  function index(node: unknown, outer: RefScope): void {
    if (typeof node !== 'object' || node === null || places.has(node)) return
    const { $id, $anchor, $dynamicAnchor, $defs, definitions } = node as JsonSchema
    const base = typeof $id === 'string' && !$id.startsWith('#') ? absolute($id, outer.base) : outer.base
    const defined = [...Object.values($defs ?? {}), ...Object.values(definitions ?? {})]
    const named = defined.flatMap((child) => (child?.$id ? [[absolute(child.$id, base), child] as const] : []))
    const place = { base, nearby: named.length > 0 ? new Map([...outer.nearby, ...named]) : outer.nearby }
    places.set(node, place)
    const anchors = [$anchor, $dynamicAnchor].flatMap((name) => (name ? [absolute(`#${name}`, base)] : []))
    for (const uri of typeof $id === 'string' ? [absolute($id, outer.base), ...anchors] : anchors) {
      if (!byUri.has(uri)) byUri.set(uri, node)
    }
    for (const child of defined) index(child, place)
    mapSubschemas(node as JsonSchema, (child) => index(child, place))
  }

  function resolve(reference: string, { base, nearby }: RefScope): unknown {
    const [uri = '', fragment = ''] = absolute(reference, base).split('#')
    if (fragment !== '' && !fragment.startsWith('/')) return byUri.get(`${uri}#${fragment}`)
    const document = nearby.get(uri) ?? byUri.get(uri)
    let target = document
    for (const key of parsePointer(decodeURIComponent(fragment))) {
      target = Object.hasOwn(Object(target), key) ? (target as JsonSchema)[key] : undefined
    }
    index(target, places.get(document) ?? TOP)
    return target
  }

  function keyFor(reference: string, place: RefScope): string {
    const target = resolve(reference, place) ?? (reference.startsWith('#') ? undefined : resolve(reference, TOP))
    if (typeof target !== 'boolean' && !isPlainObject(target)) {
      linked.dangling ??= reference
      return reference
    }
    let key = keys.get(target)
    if (key === undefined) {
      key = `linked${keys.size}`
      keys.set(target, key)
      linked.targets[key] = copy(target, ` at ${reference}`)
    }
    return key
  }

  function understood(original: unknown, where: string): JsonSchema {
    const node = tidy !== undefined && isPlainObject(original) ? tidy(original) : original
    checkUnderstood(node, where)
    return node
  }

  function copy(original: unknown, where: string): unknown {
    if (typeof original === 'boolean' && where !== '') return original
    const node = understood(original, where)
    for (const name of Object.keys(node.properties ?? {})) linked.names.add(name)
    const changes = mapSubschemas(node, (child, step) => copy(child, where + step))
    if (typeof node.$ref === 'string') changes.$ref = keyFor(node.$ref, places.get(original) ?? TOP)
    const [only, ...others] = Object.entries(changes.patternProperties ?? {})
    if (only && others.length === 0 && ANY_LINE.test(only[0])) changes.patternProperties = { [ANY_KEY]: only[1] }
    const copied = withKeywords(node, changes)
    linked.nodes.push(copied)
    return node.nullable === true ? withNull(copied) : copied
  }

  understood(schema, '')
  for (const document of [schema, ...Object.values(shared)]) index(document, TOP)
  const root = copy(schema, '') as JsonSchema
  return { ...linked, root }
}

export function checkLinks({ dangling }: Linked): void {
  if (dangling === undefined) return
  throw new Error(`The schema's $ref "${dangling}" leads nowhere. Add its target, with app.addSchema or $defs.`)
}

/** As in Ajv, `nullable` widens `type`, and an `enum` beside it must still list null. */
function withNull(node: JsonSchema): JsonSchema {
  if (node.type === undefined) return { anyOf: [node, { type: 'null' }] }
  node.type = [...new Set([node.type, 'null'].flat())]
  // The app's `Type.Refine` function does not expect null, so null must not reach it.
  return '~refine' in node ? { anyOf: [{ type: 'null' }, node] } : node
}
