import timers from 'node:timers'

// A loop over bytes that are in memory never waits, so it would block the event loop. This file makes such loops yield.

/** Saved at import, so that an app's fake timers in a test cannot stop a reader. */
const { setImmediate } = timers

/** The milliseconds that all readers together may take of one turn of the event loop. */
const SLICE = 2

let began = 0
let turn: Promise<void> | undefined

export function nextTurn(): Promise<void> {
  if (turn !== undefined) return turn
  began = performance.now()
  turn = new Promise((resolve) => {
    setImmediate(() => {
      turn = undefined
      resolve()
    })
  })
  return turn
}

/** Returns a promise for the next turn of the event loop, if readers have used up their time in this one. */
export function overdueTurn(): Promise<void> | undefined {
  const next = nextTurn()
  return performance.now() - began > SLICE ? next : undefined
}
