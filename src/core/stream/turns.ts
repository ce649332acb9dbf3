import timers from 'node:timers'

// Bytes that are at hand cost no wait, so a loop over them would keep the event loop until its end.

/** Taken now, as a test's fake timers would never fire. */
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

/** The next turn of the event loop, if readers have had their share of this one. */
export function overdueTurn(): Promise<void> | undefined {
  const next = nextTurn()
  return performance.now() - began > SLICE ? next : undefined
}
