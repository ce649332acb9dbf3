import type { JsonSchema } from './keywords.js'

// What a library's JSON Schema hides about its own schema. Pinned by test/formats/values/.

interface ZodNode {
  readonly _zod?: {
    readonly def?: {
      readonly type?: string
      readonly format?: string
      readonly coerce?: boolean
      readonly in?: ZodNode
      readonly out?: ZodNode
      readonly innerType?: ZodNode
      readonly options?: ZodNode[]
    }
    readonly bag?: { readonly Class?: unknown }
  }
  safeParse?(value: unknown): { success: boolean; data?: unknown }
}

function markZodNode({ zodSchema, jsonSchema }: { zodSchema: ZodNode; jsonSchema: JsonSchema }): void {
  const { _zod } = zodSchema
  const { type = '', format, coerce, in: input, out } = _zod?.def ?? {}
  const isPreprocess = type === 'pipe' && input?._zod?.def?.type === 'transform'
  if (format === 'datetime') jsonSchema.format ??= 'iso-date-time'
  if (type === 'file') jsonSchema['x-zod-file'] = true
  if (isPreprocess) jsonSchema['x-zod-preprocess'] = true
  if (type === 'custom' && _zod?.bag?.Class !== undefined) jsonSchema['x-zod-type'] = 'instanceof'
  if (['date', 'bigint', 'map', 'set', 'symbol'].includes(type))
    jsonSchema[coerce ? 'x-zod-coerce' : 'x-zod-type'] = type

  // `z.stringbool()` says that it takes any string. Only asking shows whether it takes an empty one.
  const isStringBool = input?._zod?.def?.type === 'string' && out?._zod?.def?.type === 'boolean'
  if (isStringBool && resultOf(zodSchema, '')?.success === false) jsonSchema.minLength ??= 1
  if (type === 'union' && coerces(zodSchema) && resultOf(zodSchema, null)?.data !== null)
    jsonSchema['x-zod-coerces-null'] = true
}

function coerces(node: ZodNode | undefined): boolean {
  const def = node?._zod?.def
  return def !== undefined && (def.coerce === true || [def.in, def.innerType, ...(def.options ?? [])].some(coerces))
}

function resultOf(node: ZodNode, value: unknown): { success: boolean; data?: unknown } | undefined {
  try {
    return node.safeParse?.(value)
  } catch {
    // A schema with an async refinement cannot be asked here.
    return undefined
  }
}

/** Valibot calls its `isoDateTime()` a `date-time`, though it takes neither seconds nor a zone. */
function markValibotAction(context: {
  valibotAction: { type: string; requirement?: RegExp }
  jsonSchema: JsonSchema
}): JsonSchema | undefined {
  const { type, requirement } = context.valibotAction
  return type === 'iso_date_time' ? { ...context.jsonSchema, pattern: requirement?.source } : undefined
}

/** Without these, Zod throws for a type that JSON Schema lacks, and Valibot for an action such as `trim()`. */
export const LIBRARY_OPTIONS: ReadonlyMap<string | undefined, object> = new Map<string, object>([
  ['zod', { unrepresentable: 'any', override: markZodNode }],
  ['valibot', { errorMode: 'ignore', overrideAction: markValibotAction }],
])
