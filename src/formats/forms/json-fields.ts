import type { Shape } from '../values/shape.js'
import { memberOf } from '../values/text-values.js'

// Fields whose text is JSON.

/** In a part that is labelled JSON, `"a"` is the text `a`, and `null` is `null` if the shape takes it. */
export function labelledValue(text: string, shape: Shape): string | null {
  if (shape.takesNull && text.trim() === 'null') return null
  const quoted = parseIfOpenedBy('"', text)
  return typeof quoted === 'string' ? quoted : text
}

export function isJsonArray(text: string): boolean {
  return parseIfOpenedBy('[', text) !== undefined
}

function parseIfOpenedBy(opening: string, text: string): unknown {
  try {
    return text.trimStart().startsWith(opening) ? JSON.parse(text) : undefined
  } catch {
    return undefined
  }
}

/** Whether JSON has a value where its shape has a file. `{"photo":"a.png"}` would pass for an upload. */
export function holdsFile(value: unknown, shape: Shape | undefined): boolean {
  if (shape === undefined || value === undefined) return false
  if (value === null) return shape.kind === 'file' && !shape.takesNull
  if (shape.kind === 'file') return true
  // Ajv makes an array of one value.
  if (typeof value !== 'object') return shape.kind === 'array' && shape.items?.kind === 'file'
  if (Array.isArray(value)) return value.some((item, at) => holdsFile(item, shape.tuple[at] ?? shape.items))
  const fields = value as Record<string, unknown>
  const member = shape.tag ? memberOf(shape, (name) => fields[name]) : shape
  return Object.entries(fields).some(([key, child]) => holdsFile(child, member.at(key) ?? shape.at(key)))
}
