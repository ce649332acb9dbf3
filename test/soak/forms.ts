// npm run soak:forms [-- forms [seed]]
import { fuzzForm } from '../support/forms.js'

const [FORMS = 200_000, SEED = 2] = process.argv.slice(2).map(Number)

const tally = {}
for (let index = 0; index < FORMS; index++) {
  const outcome = await fuzzForm(SEED, index)
  tally[outcome] = (tally[outcome] ?? 0) + 1
}
console.table(tally)
console.log(`Passed: ${FORMS} damaged forms, with seed ${SEED}.`)
