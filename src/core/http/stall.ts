/** Calls `stalled` after each `period` in which `progress` has not changed, until the timer is cleared. */
export function watchForStall(period: number, progress: () => number, stalled: () => void): NodeJS.Timeout {
  let last = progress()
  return setInterval(() => {
    const before = last
    last = progress()
    if (last === before) stalled()
  }, period).unref()
}
