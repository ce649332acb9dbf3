import type { SchemaHost } from '../../core/format-settings.js'
import { type Choice, choicesOf } from '../schema/choices.js'
import { NO_HOST, SchemaCache } from '../schema/host.js'
import { withoutData, withoutMetadata } from '../schema/keywords.js'
import { checkLinks, link } from '../schema/links.js'
import { isStandardSchema, jsonSchemaOf } from '../schema/standard-schema.js'
import { Shape, type ShapeMaker } from './shape.js'

/** The shapes of one whole schema. */
export interface Shapes {
  readonly root: Shape
  readonly all: readonly Shape[]
  readonly hasFiles: boolean
  /** Whether it is a Standard Schema, such as Zod's. Such a schema validates by itself, so Ajv never sees its values. */
  readonly isStandard: boolean
  readonly hasUnions: boolean
}

const shapeCache = new SchemaCache<Shapes>()

/** Looks at a schema once. It throws a `TypeError` for one that does not say what text means. */
export function shapesOf(schema: unknown, host: SchemaHost = NO_HOST): Shapes {
  return shapeCache.get(schema, host, () => buildShapes(schema, host.getSchemas()))
}

function buildShapes(schema: unknown, shared: Record<string, unknown>): Shapes {
  const isStandard = isStandardSchema(schema)
  const linked = link(isStandard ? jsonSchemaOf(schema) : schema, shared, isStandard ? withoutMetadata : withoutData)
  checkLinks(linked)
  const ids = new Map(linked.nodes.map((node, index) => [node, index]))
  const keyOf = (choice: Choice): string => `(${choice.map((node) => ids.get(node) ?? 'null').sort()})`
  const shapes = new Map<string, Shape>()
  const maker: ShapeMaker = {
    choicesOf: (schemas) => choicesOf(schemas, linked.targets),
    // Equal choices give the same shape, so this ends for a schema that refers to itself.
    shapeOf(choices, path, isMerged) {
      const distinct = new Map(choices.map((choice) => [keyOf(choice), choice]))
      const key = `${isMerged} ${[...distinct.keys()].sort().join('|')}`
      const shape = shapes.get(key) ?? new Shape([...distinct.values()], path, isMerged, isStandard)
      shapes.set(key, shape)
      return shape
    },
  }
  const root = maker.shapeOf(maker.choicesOf([linked.root]), '', false)
  // A Map's loop also visits the shapes that are added during it.
  for (const shape of shapes.values()) shape.expand(maker)

  const all = [...shapes.values()]
  const inFiles = new Set(all.flatMap((shape) => (shape.file ? shape.choices.flat() : [])))
  if (linked.nodes.some((node) => node.format === 'binary' && !inFiles.has(node))) {
    throw new TypeError('the schema has a file under a condition, where no name leads to it. Make it a plain property')
  }
  return { root, all, hasFiles: inFiles.size > 0, isStandard, hasUnions: all.some(({ choices }) => choices.length > 1) }
}
