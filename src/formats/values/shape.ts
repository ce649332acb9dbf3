import { isDeepStrictEqual } from 'node:util'
import { stepTo } from '../json/pointer.js'
import {
  type Choice,
  coercesNull,
  isCoerced,
  literalsOf,
  regExpOf,
  schemasFor,
  stated,
  takesEmptyText,
  typesOf,
} from '../schema/choices.js'
import type { JsonSchema } from '../schema/keywords.js'
import { badFileSchema, type FileRules, fileRulesOf, isFileChoice, takesAnyText } from './file-rules.js'
import { findTag } from './tags.js'

/** What one text stands for. It is `any` where the schema does not say, or allows several kinds. */
export type Kind = 'any' | 'string' | 'number' | 'integer' | 'boolean' | 'object' | 'array' | 'file'

const KINDS: readonly string[] = ['string', 'number', 'integer', 'boolean', 'object', 'array', 'file']

/** Makes the shapes of one schema. */
export interface ShapeMaker {
  choicesOf(schemas: unknown[]): Choice[]
  shapeOf(choices: Choice[], path: string, isMerged: boolean): Shape
}

/** What a schema says that a text means, in a form or in CSV. The validator still judges the value. */
export class Shape {
  readonly choices: Choice[]
  /** Where the schema first has it, as a JSON Pointer. */
  readonly path: string
  readonly kind: Kind
  /** The JSON types that it takes, with `file` and `any`. */
  readonly types: ReadonlySet<string>
  /** The values that its `const` and `enum` list. */
  readonly literals: ReadonlySet<unknown>
  /** The types that it takes besides those values: `number` for `number | 'auto'`. */
  readonly openTypes: ReadonlySet<string>
  readonly takesEmpty: boolean
  readonly takesNull: boolean
  readonly takesObject: boolean
  /** A Standard Schema fills in its own defaults, so its `value` is `undefined`. */
  readonly default: { readonly value: unknown } | undefined
  /** Whether members of a union disagree about it, as `{ n: number } | { n: string }` do about `n`. */
  readonly isMerged: boolean
  readonly isPreprocessed: boolean
  /** `'date'` under `z.coerce.date()`, and `'bigint'` under `z.coerce.bigint()`. */
  readonly coercedTo: string | undefined
  readonly file: FileRules | undefined
  readonly format: string | undefined
  readonly title: string | undefined
  /** In a union, each member that is a string with a `format`. */
  formatted: Shape[] = []

  // For an object.
  readonly properties: Map<string, Shape> = new Map()
  /** The properties that every member of a union requires. */
  readonly required: ReadonlySet<string>
  /** Whether it has `additionalProperties: false`. */
  readonly isClosed: boolean
  /** The shape for other keys where they may hold anything, as under `additionalProperties: true`. */
  others: Shape | undefined = undefined
  /** The property that tells the members of a union apart, and the member for each of its values. */
  tag: { readonly name: string; readonly members: ReadonlyMap<unknown, Shape> } | undefined = undefined
  private records: [RegExp, Shape][] = []

  // For an array.
  readonly minItems: number
  readonly maxItems: number
  /** The shapes of a tuple's first items. `items` is the shape of all others. */
  tuple: Shape[] = []
  items: Shape | undefined = undefined

  constructor(choices: Choice[], path: string, isMerged: boolean, isStandard: boolean) {
    this.choices = choices
    this.path = path
    this.isMerged = isMerged
    this.file = fileRulesOf(choices, path)
    const kindsOf = (choice: Choice): string[] => (isFileChoice(choice) ? ['file'] : typesOf(choice))
    const types = new Set(choices.flatMap(kindsOf))
    if (this.file !== undefined && !choices.some(takesAnyText)) types.delete('string')
    this.types = types
    this.kind = kindOf(types)
    this.literals = new Set(choices.flatMap((choice) => literalsOf(choice) ?? []))
    this.openTypes = new Set(choices.flatMap((choice) => (literalsOf(choice) ? [] : kindsOf(choice))))
    this.takesNull = choices.some((choice) => typesOf(choice).includes('null') && !coercesNull(choice))
    this.takesEmpty = choices.some(takesEmptyText) && this.file === undefined
    this.takesObject = types.has('object')
    this.isPreprocessed = stated(choices.flat(), 'x-zod-preprocess').length > 0
    this.coercedTo = stated<string>(choices.filter(isCoerced).flat(), 'x-zod-coerce')[0]

    const filled = choices.filter((choice) => !literalsOf(choice)?.every((value) => value === null || value === ''))
    const value = agreed(filled, 'default')
    this.default = value === undefined ? undefined : { value: isStandard ? undefined : value }
    this.format = agreed(this.choicesFor('string'), 'format') as string | undefined
    this.title = titleOf(choices, filled)

    const [objects, arrays] = [this.choicesFor('object'), this.choicesFor('array')]
    this.minItems = Math.min(...arrays.map((choice) => Math.max(0, ...stated<number>(choice, 'minItems'))))
    this.maxItems = Math.max(...arrays.map((choice) => Math.min(...stated<number>(choice, 'maxItems'))))
    const [always = [], ...others] = objects.map((choice) => stated<string[]>(choice, 'required').flat())
    this.required = new Set(always.filter((name) => others.every((names) => names.includes(name))))
    this.isClosed = objects.every((choice) => stated(choice, 'additionalProperties').includes(false))
  }

  /** The shape for a key that the schema does not name, if it describes a record. */
  entry(key: string): Shape | undefined {
    return this.records.find(([pattern]) => pattern.test(key))?.[1]
  }

  /** The shape of a property, or of a record's value. */
  at(key: string): Shape | undefined {
    return this.properties.get(key) ?? this.entry(key)
  }

  get isRecord(): boolean {
    return this.records.length > 0
  }

  choicesFor(type: string): Choice[] {
    return this.choices.filter((choice) => typesOf(choice).includes(type))
  }

  /** Makes the shapes one level down. The constructor cannot, as one of them may be this very shape. */
  expand(maker: ShapeMaker): void {
    const [objects, arrays] = [this.choicesFor('object'), this.choicesFor('array')]
    if (this.choices.length > 1 && this.file === undefined) {
      const members = this.choicesFor('string').filter((choice) => stated(choice, 'format').length > 0)
      this.formatted = members.map((member) => maker.shapeOf([member], this.path, false))
    }
    if (objects.length > 0) this.expandObjects(objects, maker)
    if (arrays.length > 0) this.expandArrays(arrays, maker)
  }

  private expandObjects(objects: Choice[], maker: ShapeMaker): void {
    const nodes = objects.flat()
    const namesIn = (keyword: string): string[] => [...new Set(stated<object>(nodes, keyword).flatMap(Object.keys))]
    const branches = [...stated<JsonSchema>(nodes, 'then'), ...stated<JsonSchema>(nodes, 'else')]
    for (const name of namesIn('properties')) {
      const shape = this.child(objects, stepTo(name), maker, (choice) => schemasFor(choice, name))
      if (shape !== undefined) this.properties.set(name, shape)
      if (shape?.file && schemasFor(branches, name).length > 0)
        throw badFileSchema(this.path + stepTo(name), 'has rules under "then" or "else". Move them up')
    }

    const records = namesIn('patternProperties').map((text): [RegExp, Shape | undefined] => [
      regExpOf(text),
      this.child(objects, '/*', maker, (choice) => schemasFor(choice, text, 'patternProperties')),
    ])
    records.push([/^/, this.child(objects, '/*', maker, (choice) => stated(choice, 'additionalProperties'))])
    for (const [pattern, shape] of records) {
      if (shape?.choices.some((choice) => !typesOf(choice).includes('any') || isCoerced(choice)))
        this.records.push([pattern, shape])
      else if (shape?.types.has('any')) this.others = shape
    }
    // `{ type: 'object' }` names no property, so any key is meant.
    if (this.properties.size === 0 && !this.isRecord && !this.isClosed) this.others ??= anything(maker)

    const tag = findTag(objects, (schemas) => maker.choicesOf(schemas))
    const members = [...(tag?.members ?? [])].map(
      ([value, own]) => [value, maker.shapeOf(own, this.path, false)] as const,
    )
    this.tag = tag && { name: tag.name, members: new Map(members) }
  }

  private expandArrays(arrays: Choice[], maker: ShapeMaker): void {
    const tupleOf = (node: JsonSchema): unknown[] =>
      (node.prefixItems ?? (Array.isArray(node.items) ? node.items : [])) as unknown[]
    const restOf = (node: JsonSchema): unknown => (Array.isArray(node.items) ? node.additionalItems : node.items)
    const itemAt = (step: string, pick: (node: JsonSchema) => unknown): Shape =>
      this.child(arrays, step, maker, (choice) => choice.map(pick)) ?? anything(maker)
    const length = Math.max(...arrays.flat().map((node) => tupleOf(node).length))
    this.tuple = Array.from({ length }, (_, at) => itemAt(`/${at}`, (node) => tupleOf(node)[at]))
    this.items = itemAt('', restOf)
    if (this.items.file !== undefined && stated(arrays.flat(), 'uniqueItems').includes(true)) {
      throw badFileSchema(this.path, 'has "uniqueItems", which would compare only filenames. Remove it')
    }
  }

  /** `pick` gives each choice's schemas for the child. `[[A, B], [C]]` then means (A and B) or C. */
  private child(
    choices: Choice[],
    step: string,
    maker: ShapeMaker,
    pick: (choice: Choice) => unknown[],
  ): Shape | undefined {
    const lists = choices
      .map((choice) => pick(choice).filter((schema) => typeof schema === 'object' || schema === true))
      .filter((list) => list.length > 0)
    if (lists.length === 0) return undefined
    const isMerged = lists.some((list) => !isDeepStrictEqual(list, lists[0]))
    return maker.shapeOf(
      lists.flatMap((list) => maker.choicesOf(list)),
      this.path + step,
      isMerged,
    )
  }
}

function anything(maker: ShapeMaker): Shape {
  return maker.shapeOf([[]], '', false)
}

/** What every choice says for a keyword, or `undefined` if they differ. */
function agreed(choices: Choice[], keyword: string): unknown {
  const [first, ...others] = choices.map((choice) => stated(choice, keyword)[0])
  return others.every((other) => isDeepStrictEqual(other, first)) ? first : undefined
}

/** In `anyOf: [{ const: 's', title: 'Small' }, { const: 'm', title: 'Medium' }]`, the titles are the values' own. */
function titleOf(choices: Choice[], filled: Choice[]): string | undefined {
  const isValue = (node: JsonSchema): boolean => (node.const ?? node.enum) !== undefined
  const isShared = (node: JsonSchema): boolean => filled.every((choice) => choice.includes(node))
  return choices.flat().find((node) => node.title !== undefined && (!isValue(node) || isShared(node)))?.title as
    | string
    | undefined
}

/** `number | null` and `number | number[]` are of the kind `number`: one text can mean only that. */
function kindOf(types: Set<string>): Kind {
  const rest = [...types].filter((type) => type !== 'null' && !(type === 'integer' && types.has('number')))
  const [only, ...others] = rest.length > 1 ? rest.filter((type) => type !== 'array') : rest
  return others.length === 0 && KINDS.includes(only as string) ? (only as Kind) : 'any'
}
