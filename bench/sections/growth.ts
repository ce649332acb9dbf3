import { gzipSync } from 'node:zlib'
import Fastify from 'fastify'
import bodyReader, { Content, submissionOf } from 'fastify-body-reader'
import { strToU8, zipSync } from 'fflate'
import { csvTable, FORM_TYPE, formOf, SALE } from '../documents.js'
import { inRounds, isWanted, printHead, printRow, spread } from '../harness.js'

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
  const app = Fastify({ ajv: { customOptions: { allErrors: true } } })
  await app.register(bodyReader, {
    limit: Infinity,
    form: { maxParts: Infinity, fieldLimit: Infinity },
  })
  const lines = { type: 'array', items: { type: 'object', properties: { count: { type: 'integer' } } } }
  app.post('/', { schema: { body: { type: 'object', properties: { lines } } } }, async () => 'taken')
  const files = { type: 'array', items: { type: 'string', format: 'binary', contentMediaType: 'image/png' } }
  const schema = { body: { type: 'object', properties: { lines, files } } }
  app.post('/errors', { schema, attachValidation: true }, async (request) => `${submissionOf(request).errors.length}`)
  const posting =
    (body: string | Buffer, url = '/', expected = 'taken') =>
    async (): Promise<void> => {
      const type = typeof body === 'string' ? 'application/x-www-form-urlencoded' : 'multipart/form-data; boundary=b'
      const response = await app.inject({ method: 'POST', url, headers: { 'content-type': type }, body })
      if (response.body !== expected) throw new Error(response.body)
    }
  const falseFiles = (bytes: Uint8Array, count: number) => {
    const head = (at: number): Buffer =>
      Buffer.from(`\r\n--b\r\nContent-Disposition: form-data; name="files[${at}]"; filename=a\r\n\r\n`)
    const pieces = list(count, (at) => [head(at), bytes])
    return posting(Buffer.concat([...pieces.flat(), Buffer.from('\r\n--b--')]), '/errors', `${pieces.length}`)
  }
  const docx = zipSync({ '[Content_Types].xml': strToU8(' '.repeat(1e6)) })
  const gzip = gzipSync(Buffer.concat([Buffer.from('ID3\x03\0\0\x07\x7f\x7f\x7f'), Buffer.alloc(16e6)]))
  const id = { type: 'object', properties: { id: { type: 'string' } }, additionalProperties: false }
  const table = (text: string, options = {}) =>
    reading(text, 'text/csv', (content) => drain(content.reader().csv(id, options)))
  const hyphens = '-'.repeat(250)
  const rows: Record<string, Work> = {
    'A form of tiny parts': (size) => parts(formOf(list(size / 100, () => 'a'))),
    'A file of near-boundaries': (size) =>
      parts(`--b\r\n\r\n${'\r\n--bx'.repeat(size / 6)}\r\n--b--`, 'multipart/mixed; boundary=b'),
    'A preamble and a boundary of hyphens': (size) =>
      parts(`${'-'.repeat(size)}.\r\n--${hyphens}--`, `multipart/mixed; boundary=${hyphens}`),
    'Nested names, with falling indexes': (size) =>
      posting(list(size / 25, (at) => `lines[${9e6 - at}][count]=1`).join('&')),
    'Wrong fields, under `allErrors`': (size) =>
      posting(list(size / 25, (at) => `lines[${1e6 + at}][count]=x`).join('&'), '/errors', `${size / 25}`),
    'False pictures of 1 KB': (size) => falseFiles(Buffer.alloc(1000, 'x'), size / 1000),
    'Tiny docx files that inflate to 1 MB': (size) => falseFiles(docx, size / 1200),
    'Small gzip files that inflate to 16 MB': (size) => falseFiles(gzip, size / 16_000),
    'CSV: short rows under as many empty titles': (size) =>
      table(`id${','.repeat(size / 200)}\n${'id\nx\n'.repeat(size / 5)}`),
    'CSV: short rows under as many titles, with `prepare`': (size) =>
      table(`id,${list(size / 1000, (at) => at)}\n${'x\n'.repeat(size / 2)}`, { prepare: (cells: object) => cells }),
    'CSV: cells of combining marks': (size) =>
      table(`id,\n${`i${'\u0301\u0316'.repeat(size / 40)}d,\n`.repeat(10)}`, { limit: '2mb' }),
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
  for (const [label, work] of Object.entries(rows).filter(([label]) => isWanted(label))) {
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
