import { END, type Step } from './iterate.js'
import type { ReaderState } from './reader-state.js'

/**
 * Turns a loop over values into a loop over arrays of `size` values, the last one shorter. The values before an error
 * come first. A value that `standsAlone` ends the current array, and is then given by itself.
 */
export function batched(
  state: ReaderState,
  step: Step<unknown>,
  size: number,
  standsAlone?: (value: unknown) => boolean,
): Step<unknown> {
  let ending: { error: unknown } | typeof END | undefined
  let alone: unknown
  return async () => {
    const values: unknown[] = []
    try {
      while (ending === undefined && alone === undefined && values.length < size) {
        let value = step()
        if (value instanceof Promise) value = await value
        if (value === END) ending = END
        else if (standsAlone?.(value)) alone = value
        else values.push(value)
        const pause = state.paceOften()
        if (pause !== undefined) await pause
      }
    } catch (error) {
      ending = { error }
    }
    if (values.length > 0) return values
    if (typeof ending === 'object') throw ending.error
    const next = alone ?? END
    alone = undefined
    return next
  }
}
