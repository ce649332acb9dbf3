import { badValue, checkCount } from '../arguments.js'
import type { Eventually } from '../bytes.js'
import { BodyError } from '../errors.js'
import { END, type Step } from '../feeds/iterate.js'
import type { ReaderState } from '../feeds/reader-state.js'

/** The steps of a loop over rows, and which of their errors are about one row alone. */
export interface Rows {
  readonly step: Step<unknown>
  /** Moves past the row that `error` is about, and says whether the loop can go on from there. */
  pass(error: BodyError): Eventually<boolean>
}

interface Options {
  readonly onInvalid?: ((error: BodyError) => unknown) | undefined
  readonly batch?: number | undefined
}

export function checkRowOptions({ onInvalid, batch }: Options): void {
  if (batch !== undefined) checkCount(batch, 'batch', 1)
  if (onInvalid !== undefined && typeof onInvalid !== 'function') {
    throw new TypeError(badValue('onInvalid', 'a function', onInvalid))
  }
}

export function rowStep(state: ReaderState, rows: Rows, { onInvalid, batch }: Options): Step<unknown> {
  const step = onInvalid === undefined ? rows.step : skipping(state, rows, onInvalid)
  return batch === undefined ? step : batched(state, step, batch)
}

function skipping(state: ReaderState, rows: Rows, onInvalid: (error: BodyError) => unknown): Step<unknown> {
  const recover = async (thrown: unknown): Promise<unknown> => {
    for (let error = thrown; ; ) {
      if (!(error instanceof BodyError && (await rows.pass(error)))) throw error
      await onInvalid(state.origin.blame(error) as BodyError)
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

function batched(state: ReaderState, step: Step<unknown>, size: number): Step<unknown> {
  let ending: { error: unknown } | typeof END | undefined
  return async () => {
    const rows: unknown[] = []
    try {
      while (ending === undefined && rows.length < size) {
        let row = step()
        if (row instanceof Promise) row = await row
        if (row === END) ending = END
        else rows.push(row)
        const pause = state.paceOften()
        if (pause !== undefined) await pause
      }
    } catch (error) {
      ending = { error }
    }
    if (rows.length > 0) return rows
    if (typeof ending === 'object') throw ending.error
    return END
  }
}
