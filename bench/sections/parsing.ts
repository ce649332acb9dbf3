import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { Content } from 'fastify-body-reader/io'
import iconv from 'iconv-lite'
import { Type } from 'typebox'
import { z } from 'zod'
import { csvTable, ITEMS, jsonArray, logLines } from '../documents.js'
import { FEW_ROUNDS, IS_QUICK, inRounds, measureIn, printHead, printRow, spread } from '../harness.js'

type Timer = (way: string) => Promise<number>

/** Writes a file, and gives a function that times a way of parsing it. */
async function timerFor(path: string, parts: (Buffer | string)[], count: number): Promise<Timer> {
  await writeFile(path, parts)
  return (way) => measureIn('time-parse.js', way, path, String(count))
}

export function itemsTimer(dir: string, size: number, kind: keyof typeof ITEMS): Promise<Timer> {
  const { parts, count } = jsonArray(size, kind)
  return timerFor(join(dir, `items-${size}`), parts, count)
}

export async function items(dir: string): Promise<void> {
  const peers = IS_QUICK ? ['JSON.parse'] : ['JSON.parse', 'streamparser', 'json-ext']
  printHead('Bytes per CPU-second over 100 MB: items() against each peer', 'Items', ...peers)
  for (const kind of Object.keys(ITEMS) as (keyof typeof ITEMS)[]) {
    const time = await itemsTimer(dir, 100e6, kind)
    const rounds = await inRounds(() => Promise.all(['items', ...peers].map(time)), FEW_ROUNDS)
    printRow(
      kind,
      ...peers.map((_, at) => spread(rounds.map((times) => (times[at + 1] as number) / (times[0] as number)))),
    )
  }
}

async function compare(label: string, ours: () => Promise<number>, peer: () => Promise<number>): Promise<void> {
  const rounds = await inRounds(() => Promise.all([ours(), peer()]))
  printRow(label, spread(rounds.map(([mine, theirs]) => theirs / mine)))
}

export async function csv(dir: string): Promise<void> {
  printHead('Typed and checked rows per CPU-second, over 100 MB of CSV', 'Work', 'Ratio')
  const { parts, count } = csvTable(100e6)
  await writeFile(join(dir, 'csv'), parts)
  const time = (way: string) => () => measureIn('time-csv.js', way, join(dir, 'csv'), String(count))
  await compare('Row by row, against csv-parse', time('rows'), time('csv-parse'))
  await compare("In batches of 1,000, against Papa Parse's chunk callback", time('batches'), time('papa'))
  await compare('In batches of 1,000, against uDSV', time('batches'), time('udsv'))
  await compare('In batches of 1,000, with `prepare` against without', time('prepare'), time('batches'))
}

export async function text(dir: string): Promise<void> {
  printHead('Work per CPU-second', 'Work', 'Ratio')
  for (const [label, word] of Object.entries({ ASCII: 'blue shirt', 'not ASCII': 'Zoë Müller' })) {
    const fields = Array.from({ length: 40_000 }, (_, index): [string, string] => [`field${index}`, `${word} ${index}`])
    const time = await timerFor(join(dir, 'form'), [String(new URLSearchParams(fields))], fields.length)
    await compare(
      `form() of 40,000 fields, ${label}, against URLSearchParams`,
      () => time('form'),
      () => time('URLSearchParams'),
    )
  }

  const block = logLines('latin').toString()
  const count = 100 * (block.split('\n').length - 1)
  const timerIn = (charset: 'utf-8' | 'windows-1252'): Promise<Timer> =>
    timerFor(join(dir, charset), Array(100).fill(iconv.encode(block, charset)), count)
  const [legacy, utf8] = [await timerIn('windows-1252'), await timerIn('utf-8')]
  await compare(
    'lines() in Windows-1252, against UTF-8',
    () => legacy('windows-1252'),
    () => utf8('utf-8'),
  )
}

export async function integers(): Promise<void> {
  printHead(
    "CPU time of json() over 1 MB with no big integer: bigIntegers: 'string', against the default",
    'Body',
    'Ratio',
  )
  const many = (make: (index: number) => unknown): string =>
    JSON.stringify(Array.from({ length: 45_000 }, (_, at) => make(at)))
  const bodies = {
    Orders: Buffer.concat(jsonArray(1e6, 'Orders').parts),
    'Fractions of 17 digits': many((at) => Math.sqrt(at)),
    'Times in milliseconds': many((at) => 1.7e12 + at),
    'Long ids in strings': many((at) => String(2n ** 62n + BigInt(at))),
  }
  for (const [label, body] of Object.entries(bodies)) {
    const time = async (bigIntegers: 'round' | 'string'): Promise<number> => {
      const before = process.cpuUsage()
      for (let round = 0; round < 10; round++) {
        const content = Content.from(body, { bigIntegers, spool: { threshold: Infinity } })
        await content.json().finally(() => content.release())
      }
      const { user, system } = process.cpuUsage(before)
      return user + system
    }
    printRow(label, spread((await inRounds(async () => (await time('string')) / (await time('round')), 18)).slice(3)))
  }
}

const SCHEMAS = {
  TypeBox: Type.Array(
    Type.Object({
      id: Type.String(),
      customer: Type.Object({ name: Type.String() }),
      items: Type.Array(Type.Object({ count: Type.Integer() })),
    }),
  ),
  Zod: z.array(
    z.object({
      id: z.string(),
      customer: z.object({ name: z.string() }),
      items: z.array(z.object({ count: z.int() })),
    }),
  ),
}

export async function schemas(): Promise<void> {
  printHead(
    'CPU time of json(schema) over 1 MB: a value that fails, against one that passes',
    'Schema',
    'Last item wrong',
    'All wrong',
  )
  const good = Buffer.concat(jsonArray(1e6, 'Orders').parts).toString()
  const bad = [good.replace(/(.*)"count":\d/s, '$1"count":"x"'), good.replaceAll(/"count":\d/g, '"count":"x"')]
  for (const [name, schema] of Object.entries(SCHEMAS)) {
    const time = async (body: string): Promise<number> => {
      const content = Content.from(body, { spool: { threshold: Infinity } })
      const before = process.cpuUsage()
      for (let round = 0; round < 50; round++) {
        const passes = await content.json(schema).then(
          () => true,
          () => false,
        )
        if (passes !== (body === good)) throw new Error(`${name} gave the wrong verdict`)
      }
      const { user, system } = process.cpuUsage(before)
      await content.release()
      return user + system
    }
    const cells: string[] = []
    for (const body of bad) {
      for (const warmUp of [good, body]) await time(warmUp)
      cells.push(spread(await inRounds(async () => (await time(body)) / (await time(good)))))
    }
    printRow(name, ...cells)
  }
}
