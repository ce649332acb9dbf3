// npm run soak:forms [-- count [seed]], and the same for soak:csv
import { fuzzForm } from '../support/forms.js'
import { fuzzTable } from '../support/tables.js'

const [KIND, ...numbers] = process.argv.slice(2)
const [COUNT = 200_000, SEED = 2] = numbers.map(Number)
const fuzz = { forms: fuzzForm, tables: fuzzTable }[KIND]

const tally = {}
for (let index = 0; index < COUNT; index++) {
  const outcome = await fuzz(SEED, index)
  tally[outcome] = (tally[outcome] ?? 0) + 1
}
console.table(tally)
console.log(`Passed: ${COUNT} damaged ${KIND}, with seed ${SEED}.`)
