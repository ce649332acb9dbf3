import { stepTo } from '../json/pointer.js'
import { type Choice, choicesOf, regExpOf, stated, takesEmptyText, typesOf } from '../schema/choices.js'
import { NO_HOST, type SchemaHost } from '../schema/host.js'
import type { JsonSchema } from '../schema/keywords.js'
import { checkLinks, link } from '../schema/links.js'
import { isStandardSchema, jsonSchemaOf } from '../schema/standard-schema.js'
import { badFileSchema, type FileRules, fileRulesOf, isFile, takesAnyText } from './file-rules.js'

// What a schema says that text means, for forms and CSV. The validator still judges the value that the text becomes.

/** What one text stands for. It is `any` where the schema does not say, or allows several, and text then stays text. */
export type Kind = 'any' | 'string' | 'number' | 'integer' | 'boolean' | 'object' | 'array' | 'file'

const KINDS: readonly string[] = ['string', 'number', 'integer', 'boolean', 'object', 'array', 'file']

/** The shapes of one schema. Equal choices give the same shape, so a schema that refers to itself has only so many. */
class Shapes {
  readonly all: Map<string, Shape> = new Map()
  readonly targets: Record<string, unknown>
  private readonly nodes: Map<unknown, number>

  constructor(nodes: JsonSchema[], targets: Record<string, unknown>) {
    this.nodes = new Map(nodes.map((node, index) => [node, index]))
    this.targets = targets
  }

  /** Each list has schemas that all hold, and a value fits one of the lists. */
  of(lists: unknown[][], path: string): Shape {
    const choices = new Map(
      lists.flatMap((schemas) => choicesOf(schemas, this.targets)).map((choice) => [this.keyOf(choice), choice]),
    )
    const key = [...choices.keys()].sort().join('|')
    const shape = this.all.get(key) ?? new Shape([...choices.values()], this, path)
    this.all.set(key, shape)
    return shape
  }

  private keyOf(choice: Choice): string {
    return `(${choice.map((node) => this.nodes.get(node) ?? 'null').sort()})`
  }
}

export class Shape {
  readonly kind: Kind
  readonly takesEmpty: boolean
  readonly takesNull: boolean
  readonly file: FileRules | undefined
  readonly format: string | undefined
  readonly title: string | undefined
  readonly maxItems: number
  /** The properties that the schema names, and those of them that every value has. */
  readonly properties: Map<string, Shape> = new Map()
  readonly required: ReadonlySet<string>
  /** Whether it has `additionalProperties: false`. */
  readonly isClosed: boolean
  /** The shapes of a tuple's first items, and that of all others. */
  tuple: Shape[] = []
  items: Shape | undefined = undefined
  readonly takesObject: boolean
  readonly choices: Choice[]
  /** The shapes for a record's keys, by the pattern of those. */
  private records: [RegExp, Shape][] = []
  private readonly shapes: Shapes
  private readonly path: string

  constructor(choices: Choice[], shapes: Shapes, path: string) {
    this.choices = choices
    this.shapes = shapes
    this.path = path
    const types = new Set(choices.flatMap((choice) => (isFile(choice) ? ['file'] : typesOf(choice))))
    this.file = fileRulesOf(choices, path)
    this.takesNull = choices.some((choice) => typesOf(choice).includes('null'))
    this.takesEmpty = choices.some(takesEmptyText) && this.file === undefined
    this.takesObject = types.has('object')
    if (this.file !== undefined && !choices.some(takesAnyText)) types.delete('string')
    this.kind = kindOf(types)

    const [objects, arrays] = [this.choicesFor('object'), this.choicesFor('array')]
    const [format, ...otherFormats] = new Set(
      this.choicesFor('string').map((choice) => stated<string>(choice, 'format')[0]),
    )
    this.format = otherFormats.length === 0 ? format : undefined
    this.title = stated<string>(choices.flat(), 'title')[0]
    this.maxItems = Math.max(...arrays.map((choice) => Math.min(...stated<number>(choice, 'maxItems'))))
    const [always = [], ...others] = objects.map((choice) => stated<string[]>(choice, 'required').flat())
    this.required = new Set(always.filter((name) => others.every((names) => names.includes(name))))
    this.isClosed = objects.every((choice) => stated(choice, 'additionalProperties').includes(false))
  }

  /** The shape for a key that the schema does not name, if it describes a record. */
  entry(key: string): Shape | undefined {
    return this.records.find(([pattern]) => pattern.test(key))?.[1]
  }

  /** Makes the shapes one level down. It is a step of its own, as one of them may be this one. */
  expand(): void {
    const [objects, arrays] = [this.choicesFor('object'), this.choicesFor('array')]
    const child = (choices: Choice[], step: string, pick: (node: JsonSchema) => unknown): Shape | undefined => {
      const lists = choices.map((choice) =>
        choice.map(pick).filter((schema) => typeof schema === 'object' || schema === true),
      )
      const given = lists.filter((list) => list.length > 0)
      return given.length === 0 ? undefined : this.shapes.of(given, this.path + step)
    }
    const namesIn = (keyword: string): Set<string> =>
      new Set(stated<object>(objects.flat(), keyword).flatMap(Object.keys))

    for (const name of namesIn('properties')) {
      const shape = child(objects, stepTo(name), (node) => own(node.properties, name))
      if (shape !== undefined) this.properties.set(name, shape)
      const isConditional = objects
        .flat()
        .some((node) => [node.then, node.else].some((branch) => own((branch as JsonSchema)?.properties, name)))
      if (shape?.file && isConditional)
        throw badFileSchema(this.path + stepTo(name), 'has rules under "then" or "else". Move them up')
    }
    const patterns = [...namesIn('patternProperties')].map((text): [RegExp, Shape | undefined] => [
      regExpOf(text),
      child(objects, '/*', (node) => own(node.patternProperties, text)),
    ])
    patterns.push([/^/, child(objects, '/*', (node) => node.additionalProperties)])
    this.records = patterns.filter(
      (record): record is [RegExp, Shape] =>
        record[1]?.choices.some((choice) => !typesOf(choice).includes('any')) === true,
    )

    if (arrays.length === 0) return
    const tupleOf = (node: JsonSchema): unknown[] =>
      (node.prefixItems ?? (Array.isArray(node.items) ? node.items : [])) as unknown[]
    const length = Math.max(...arrays.flat().map((node) => tupleOf(node).length))
    const anything = (): Shape => this.shapes.of([[]], '')
    this.tuple = Array.from({ length }, (_, at) => child(arrays, `/${at}`, (node) => tupleOf(node)[at]) ?? anything())
    this.items =
      child(arrays, '', (node) => (Array.isArray(node.items) ? node.additionalItems : node.items)) ?? anything()
    if (this.items.file !== undefined && stated(arrays.flat(), 'uniqueItems').includes(true)) {
      throw badFileSchema(this.path, 'has "uniqueItems", which would compare only filenames. Remove it')
    }
  }

  private choicesFor(type: string): Choice[] {
    return this.choices.filter((choice) => typesOf(choice).includes(type))
  }
}

function own(holder: unknown, key: string): unknown {
  return Object.hasOwn(Object(holder), key) ? (holder as JsonSchema)[key] : undefined
}

/** A union with null, or with an array, is as clear about one text as its other member is. */
function kindOf(types: Set<string>): Kind {
  const rest = [...types].filter((type) => type !== 'null' && !(type === 'integer' && types.has('number')))
  const [only, ...others] = rest.length > 1 ? rest.filter((type) => type !== 'array') : rest
  return others.length === 0 && KINDS.includes(only as string) ? (only as Kind) : 'any'
}

export interface Shaped {
  readonly root: Shape
  /** The rules of all the files in it. */
  readonly files: FileRules[]
}

const known = new WeakMap<object, WeakMap<object, Shaped>>()

/** Looks at a schema once. It throws a `TypeError` for one that does not say what text means. */
export function shapeOf(schema: unknown, host: SchemaHost = NO_HOST): Shaped {
  const onHost = known.get(host.key) ?? new WeakMap<object, Shaped>()
  const shaped = onHost.get(schema as object) ?? build(schema, host.getSchemas())
  known.set(host.key, onHost.set(schema as object, shaped))
  return shaped
}

function build(schema: unknown, shared: Record<string, unknown>): Shaped {
  const linked = link(isStandardSchema(schema) ? jsonSchemaOf(schema) : schema, shared)
  checkLinks(linked)
  const shapes = new Shapes(linked.nodes, linked.targets)
  const root = shapes.of([[linked.root]], '')
  // A Map's loop also visits the shapes that are added during it.
  for (const shape of shapes.all.values()) shape.expand()

  const files = [...shapes.all.values()].filter((shape) => shape.file !== undefined)
  const reached = new Set(files.flatMap((shape) => shape.choices.flat()))
  if (linked.nodes.some((node) => node.format === 'binary' && !reached.has(node))) {
    throw new TypeError('the schema has a file under a condition, where no name leads to it. Make it a plain property')
  }
  return { root, files: files.map((shape) => shape.file as FileRules) }
}
