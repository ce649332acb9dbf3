import timers from 'node:timers'

// Bytes that are at hand cost no wait, so a loop over them would keep the event loop until its end.

/** Taken now, as a test's fake timers would never fire. */
const { setImmediate } = timers

/** The milliseconds that all readers together may take of one turn of the event loop. */
const SLICE = 2

let began = 0
let nextTurn: Promise<void> | undefined

/** The next turn of the event loop, if readers have had their share of this one. */
export function overdueTurn(): Promise<void> | undefined {
  const now = performance.now()
  if (nextTurn !== undefined) return now - began > SLICE ? nextTurn : undefined
  began = now
  nextTurn = new Promise((resolve) => {
    setImmediate(() => {
      nextTurn = undefined
      resolve()
    })
  })
  return undefined
}
