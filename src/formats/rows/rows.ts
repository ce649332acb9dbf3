import { badValue, checkCount } from '../../core/arguments.js'
import { andThen, type Eventually } from '../../core/bytes.js'
import { BodyError, withHidden } from '../../core/errors/errors.js'
import { batched } from '../../core/stream/batches.js'
import { END, type Step } from '../../core/stream/iterate.js'
import type { ReaderState } from '../../core/stream/reader-state.js'

/** The steps of a loop over rows, and which of their errors are about one row alone. */
export interface Rows {
  step(): Eventually<unknown>
  /** Moves past the row that `error` is about, and says whether the loop can go on from there. */
  pass(error: BodyError): Eventually<boolean>
  /** The text of the row that was passed last, unless that was over its limit. */
  text(): string | undefined
}

/** What a step gives in the place of a row, for a call to the app that must keep its place among the rows. */
export class Aside {
  readonly call: () => unknown

  constructor(call: () => unknown) {
    this.call = call
  }
}

export interface LoopOptions {
  readonly onInvalid?: ((error: BodyError) => unknown) | undefined
  readonly batch?: number | undefined
  readonly onField?: unknown
}

export function checkRowOptions({ onInvalid, onField, batch }: LoopOptions): void {
  if (batch !== undefined) checkCount(batch, 'batch', 1)
  for (const [name, callback] of Object.entries({ onInvalid, onField })) {
    if (callback !== undefined && typeof callback !== 'function')
      throw new TypeError(badValue(name, 'a function', callback))
  }
}

export function rowStep(state: ReaderState, rows: Rows, { onInvalid, onField, batch }: LoopOptions): Step<unknown> {
  const single = onInvalid === undefined ? () => rows.step() : skipping(state, rows, onInvalid)
  const step = batch === undefined ? single : batched(state, single, batch, (row) => row instanceof Aside)
  return onField === undefined ? step : withAsides(state, step)
}

function withAsides(state: ReaderState, step: Step<unknown>): Step<unknown> {
  const callAll = async (first: Aside): Promise<unknown> => {
    let next: unknown = first
    while (next instanceof Aside) {
      await next.call()
      await state.paceOften()
      next = state.closed ? END : await step()
    }
    return next
  }
  const settle = (next: unknown): unknown => (next instanceof Aside ? callAll(next) : next)
  return () => andThen(step(), settle)
}

function skipping(state: ReaderState, rows: Rows, onInvalid: (error: BodyError) => unknown): Step<unknown> {
  const recover = async (thrown: unknown): Promise<unknown> => {
    for (let error = thrown; ; ) {
      if (!(error instanceof BodyError && (await rows.pass(error)))) throw error
      await onInvalid(withHidden(state.origin.mapError(error) as BodyError, 'row', rows.text()))
      await state.pace()
      if (state.closed) return END
      try {
        return await rows.step()
      } catch (next) {
        error = next
      }
    }
  }
  return () => {
    try {
      const row = rows.step()
      return row instanceof Promise ? row.catch(recover) : row
    } catch (error) {
      return recover(error)
    }
  }
}
