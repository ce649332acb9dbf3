import { stepTo } from '../json/pointer.js'
import { stated, typesOf } from '../schema/choices.js'
import type { Shape } from './shape.js'
import type { Shapes } from './shapes.js'

// Schemas that are valid, and are unlikely to do what their author means once the input is text.

const PREPROCESS_ADVICE: Partial<Record<Shape['kind'], string>> = {
  boolean: `a boolean, so its function gets true or false, and not 'on'. Use z.stringbool(), or z.string().transform()`,
  array: 'a list, so its function gets a list, and not the text. Use z.string().transform()',
  object: 'an object, so its function gets an object, and not the text. Use z.string().transform()',
}

const INSTEAD: Record<string, string> = {
  date: 'z.coerce.date() or z.iso.date()',
  bigint: 'z.coerce.bigint()',
  instanceof: "z.string().meta({ format: 'binary' }) for a file, or z.string().transform()",
}

export interface Input {
  /** Whether it can have files, as a form can. */
  readonly hasFiles: boolean
  /** Whether the app can put any value in, as `prepare` can in CSV. */
  readonly hasValues: boolean
}

/** Each sentence names a property and the way out. */
export function warningsFor({ root }: Shapes, input: Input): string[] {
  const warnings: string[] = []
  const seen = new Set<Shape>()
  const visit = (shape: Shape, path: string, isRequired: boolean, isPreprocessed: boolean): void => {
    const isReachable = !isRequired || isPreprocessed || shape.isPreprocessed || input.hasValues
    const faults = [
      shape !== root &&
        shape.isPreprocessed &&
        PREPROCESS_ADVICE[shape.kind] &&
        `has z.preprocess around ${PREPROCESS_ADVICE[shape.kind]}`,
      !isReachable && unreachable(shape),
      input.hasFiles && uncheckedFile(shape),
    ]
    for (const fault of faults) if (fault) warnings.push(`the property ${path} ${fault}.`)
    if (seen.has(shape)) return
    seen.add(shape)
    const isUnder = isPreprocessed || shape.isPreprocessed
    for (const [key, child] of shape.properties) visit(child, path + stepTo(key), shape.required.has(key), isUnder)
    for (const item of [...shape.tuple, ...(shape.items ? [shape.items] : [])]) visit(item, path, isRequired, isUnder)
  }
  visit(root, '', true, false)
  return [...new Set(warnings)]
}

function unreachable({ choices }: Shape): string | undefined {
  const types = choices
    .filter((choice) => typesOf(choice).join() !== 'null')
    .map((choice) => stated<string>(choice, 'x-zod-type').at(0))
  const [type] = types
  if (type === undefined || types.includes(undefined)) return undefined
  return `is a z.${type}(), which no text can become. Use ${INSTEAD[type] ?? 'z.string().transform()'}`
}

/** OpenAPI 3.1 writes a file as `{ type: 'string', contentMediaType: 'image/png' }`. */
function uncheckedFile({ choices }: Shape): string | undefined {
  const isBinary = (list: string): boolean =>
    list.split(',').some((type) => !/^\s*text\/|[/+](?:json|xml|yaml)\b/i.test(type))
  const isUnchecked = choices.some(
    (choice) =>
      stated<string>(choice, 'contentMediaType').some(isBinary) &&
      stated(choice, 'format').length + stated(choice, 'contentEncoding').length === 0,
  )
  if (!isUnchecked) return undefined
  return "has contentMediaType and no format, so it is read as text and its type is not checked. For a file, add format: 'binary'"
}
