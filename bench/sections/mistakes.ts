import Fastify from 'fastify'
import bodyReader, { submissionOf } from 'fastify-body-reader'
import { inRounds, printHead, printRow, spread } from '../harness.js'

// What Ajv's `allErrors` and `submissionOf` cost for the worst form that the limits let in.

const line = {
  type: 'object',
  required: ['size', 'price'],
  properties: { size: { type: 'integer' }, price: { type: 'number' } },
}
const schema = { body: { type: 'object', properties: { lines: { type: 'array', items: line } } } }

/** Gives the CPU time of one request, in ms. */
async function timerFor(
  allErrors: boolean,
  fieldLimit: number,
  body: string,
  status: number,
): Promise<() => Promise<number>> {
  const app = Fastify({ ajv: { customOptions: { allErrors } } })
  await app.register(bodyReader, { limit: '20mb', form: { fieldLimit } })
  app.post('/', { schema, attachValidation: true }, (request, reply) =>
    reply.code(422).send(`${submissionOf(request).errors.length}`),
  )
  const time = async (): Promise<number> => {
    const before = process.cpuUsage()
    const { statusCode } = await app.inject({
      method: 'POST',
      url: '/',
      headers: { 'content-type': 'application/x-www-form-urlencoded' },
      body,
    })
    if (statusCode !== status) throw new Error(`The form got ${statusCode}`)
    const { user, system } = process.cpuUsage(before)
    return (user + system) / 1000
  }
  await inRounds(time, 5)
  return time
}

export async function mistakes(): Promise<void> {
  printHead('CPU time for one form, in ms', 'Form', 'First fault only', '`allErrors`')
  const fields = (count: number): string => Array.from({ length: count }, (_, at) => `lines[${at}][size]=x`).join('&')
  const json = (size: number): string => `lines=[${'{},'.repeat(size / 3 - 9)}{}]`
  const [small, large] = [16 * 1024, 1024 * 1024]
  for (const [label, fieldLimit, body, status] of [
    ['100 wrong fields', large, fields(100), 422],
    ['1,000 wrong fields', large, fields(1000), 422],
    ['10,000 wrong fields, which `maxParts` refuses', large, fields(10_000), 400],
    ["JSON of empty rows, up to a `fieldLimit` of `'16kb'`", small, json(small), 422],
    ['1 MiB of that JSON, which that limit refuses', small, json(large), 400],
    ["The same, under the default `fieldLimit` of `'1mb'`", large, json(large), 422],
  ] as const) {
    const cells: string[] = []
    for (const allErrors of [false, true])
      cells.push(spread(await inRounds(await timerFor(allErrors, fieldLimit, body, status), 7), 1))
    printRow(label, ...cells)
  }
}
