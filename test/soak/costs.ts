// npm run soak:costs [-- draws [seed]]
import { HEAP, runDraw, startCapped } from '../support/costs/draw.js'

const [DRAWS = 1300, SEED = 2] = process.argv.slice(2).map(Number)

/** In milliseconds. It is far above what a megabyte needs, and far below what time that grows faster than size would. */
const LONGEST_TURN = 2000

const { url, stop } = await startCapped()
const worst = {}
try {
  for (let index = 0; index < DRAWS; index++) {
    const { name, way, time, longestTurn } = await runDraw(url, SEED, index)
    if (longestTurn > LONGEST_TURN) throw new Error(`${name} held the event loop for ${longestTurn} ms`)
    worst[way] ??= { 'ms a body': 0, 'longest turn': 0 }
    if (time > worst[way]['ms a body']) Object.assign(worst[way], { 'ms a body': Math.round(time), slowest: name })
    if (longestTurn > worst[way]['longest turn'])
      Object.assign(worst[way], { 'longest turn': Math.round(longestTurn), by: name })
  }
} finally {
  await stop()
}
console.table(worst)
console.log(`Passed: ${DRAWS} costly shapes, four at once in a heap of ${HEAP} MiB, with seed ${SEED}.`)
