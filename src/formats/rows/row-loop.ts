import type { Step } from '../../core/stream/iterate.js'
import { iterate } from '../../core/stream/iterate.js'
import type { ReaderState } from '../../core/stream/reader-state.js'
import { type Check, type Compile, checkFor } from '../schema/check.js'
import { type LoopOptions, type Rows, rowStep } from './rows.js'

/** The loop behind `ndjson()`, `items()` and `csv()`. Its first step waits for the compiler of `schema`. */
export function rowLoop(
  state: ReaderState,
  schema: unknown,
  options: LoopOptions,
  rowsFor: (check: Check) => Rows,
): AsyncIterableIterator<unknown> {
  const prepare = (): Compile =>
    schema === undefined ? () => (value) => value : checkFor(schema, state.origin.settings.schemas)
  // A value that is not a schema throws here, at the call.
  prepare()
  let step: Step<unknown> | undefined
  const begin = async (): Promise<unknown> => {
    // `Reader.from(() => content)` learns the app's shared schemas at its first read. If that fails, `step` throws.
    if (state.origin.text.isUnopened) await state.tryFill(1)
    step = rowStep(state, rowsFor(await prepare()()), options)
    return step()
  }
  return iterate(state, () => (step === undefined ? begin() : step()))
}
