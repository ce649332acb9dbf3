// npm run soak:endings [-- draws [seed]]
import assert from 'node:assert/strict'
import { runDraws } from '../support/endings/draw.js'

const [DRAWS = 10_000, SEED = 2] = process.argv.slice(2).map(Number)

const { statuses, faults } = await runDraws(SEED, DRAWS)
console.table(statuses)
for (const fault of faults) console.error(fault)
assert.equal(faults.length, 0)
console.log(`Passed: ${DRAWS} ways to end a request, with seed ${SEED}.`)
// Fastify alone leaves some of the streams that it was compared on open.
process.exit()
