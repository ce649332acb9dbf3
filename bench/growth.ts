import Fastify from 'fastify'
import bodyReader, { Content } from 'fastify-body-reader'
import { csvTable, FORM_TYPE, formOf, SALE } from './documents.js'
import { inRounds, printHead, printRow, spread } from './harness.js'

// Costly shapes at 1 MB and at 10 MB, in this process. Each function makes a body of about that size, and gives its read.

type Work = (size: number) => () => Promise<unknown>

const list = <T>(count: number, make: (index: number) => T): T[] =>
  Array.from({ length: Math.round(count) }, (_, at) => make(at))

function reading(
  body: Buffer | string,
  type: string,
  read: (content: Content) => Promise<unknown>,
): () => Promise<unknown> {
  const bytes = Buffer.from(body)
  return () => {
    const content = Content.from(bytes, { type, spool: { threshold: Infinity } })
    return read(content).finally(() => content.release())
  }
}

async function drain(values: AsyncIterable<unknown>): Promise<void> {
  for await (const _value of values);
}

const parts = (body: Buffer | string, type = FORM_TYPE) =>
  reading(body, type, (content) => drain(content.parts({ maxParts: Infinity })))

function failing(value: unknown, schema: object): () => Promise<unknown> {
  const refused = (error: { code?: string }): unknown => error.code === 'BODY_INVALID_VALUE' || Promise.reject(error)
  return reading(JSON.stringify(value), 'application/json', (content) =>
    content.json(schema).then(() => Promise.reject(new Error('The value has passed')), refused),
  )
}

export async function growth(): Promise<void> {
  const app = Fastify()
  await app.register(bodyReader, {
    limit: Infinity,
    form: { maxParts: Infinity, fieldLimit: Infinity },
  })
  const lines = { type: 'array', items: { type: 'object', properties: { count: { type: 'integer' } } } }
  app.post('/', { schema: { body: { type: 'object', properties: { lines } } } }, async () => 'taken')
  const posting = (body: string) => async (): Promise<void> => {
    const headers = { 'content-type': 'application/x-www-form-urlencoded' }
    const response = await app.inject({ method: 'POST', url: '/', headers, body })
    if (response.body !== 'taken') throw new Error(response.body)
  }
  const hyphens = '-'.repeat(250)
  const rows: Record<string, Work> = {
    'A form of tiny parts': (size) => parts(formOf(list(size / 100, () => 'a'))),
    'A file of near-boundaries': (size) =>
      parts(`--b\r\n\r\n${'\r\n--bx'.repeat(size / 6)}\r\n--b--`, 'multipart/mixed; boundary=b'),
    'A preamble and a boundary of hyphens': (size) =>
      parts(`${'-'.repeat(size)}.\r\n--${hyphens}--`, `multipart/mixed; boundary=${hyphens}`),
    'Nested names, with falling indexes': (size) =>
      posting(list(size / 25, (at) => `lines[${9e6 - at}][count]=1`).join('&')),
    CSV: (size) =>
      reading(Buffer.concat(csvTable(size).parts), 'text/csv', (content) => drain(content.reader().csv(SALE))),
    'A failing schema: the last item': (size) =>
      failing([...list(size / 12, () => ({ count: 1 })), { count: 'x' }], lines),
    'A failing schema: `uniqueItems`': (size) =>
      failing([...list(size / 8, (at) => 1e6 + at), 1e6], { uniqueItems: true }),
    'A failing schema: many keys': (size) =>
      failing(Object.fromEntries(list(size / 12, (at) => [`k${1e5 + at}`, 0])), { required: ['a'] }),
  }

  printHead('CPU time per byte at 10 MB, against 1 MB', 'Work', 'Ratio', 'ms at 1 MB')
  const time = async (read: () => Promise<unknown>, times: number): Promise<number> => {
    const before = process.cpuUsage()
    await inRounds(read, times)
    const { user, system } = process.cpuUsage(before)
    return (user + system) / 1000
  }
  for (const [label, work] of Object.entries(rows)) {
    const [small, large] = [work(1e6), work(10e6)]
    await time(small, 3)
    const rounds = await inRounds(async () => [await time(small, 10), await time(large, 1)] as const)
    printRow(
      label,
      spread(rounds.map(([ten, one]) => one / ten)),
      spread(
        rounds.map(([ten]) => ten / 10),
        1,
      ),
    )
  }
}
