import { stated } from '../schema/choices.js'
import type { JsonSchema } from '../schema/keywords.js'
import { ANY_KEY } from '../schema/links.js'
import type { Shape } from '../values/shape.js'
import { titlesTooLong } from './faults.js'

/** In characters of titles: what any file may cost, and what each character of its rows adds to that. */
const [FREE, PER_CHARACTER] = [64_000_000, 256]

/**
 * A validator tests a record's rule for keys, such as a pattern, on each key of each row. A title of 60,000 characters
 * over half a million rows of `x` would take it 20 seconds. No real file comes near this budget.
 */
export class KeyBudget {
  private left = FREE

  /** It throws once the file has used up its budget. */
  spend(row: object, length: number, line: number): void {
    this.left += PER_CHARACTER * length
    for (const key of Object.keys(row)) this.left -= key.length
    if (this.left < 0) throw titlesTooLong(line, PER_CHARACTER)
  }
}

export function hasRuleForKeys({ choices }: Shape): boolean {
  const patterns = stated<object>(choices.flat(), 'patternProperties').flatMap(Object.keys)
  const rules = stated<JsonSchema>(choices.flat(), 'propertyNames').flatMap(Object.keys)
  return patterns.some((pattern) => pattern !== ANY_KEY) || rules.some((keyword) => keyword !== 'type')
}
