import { FEW_ROUNDS, inRounds, MB, printHead, printRow, spread, start } from '../harness.js'
import type { Contender } from '../programs/servers.js'
import { race, type Work } from '../wrk.js'
import { linesTimer } from './lines.js'
import { itemsTimer } from './parsing.js'
import { json } from './throughput.js'
import { cost, UPLOADS } from './uploads.js'

export async function scaling(dir: string): Promise<void> {
  printHead('CPU time per byte at ten times the size', 'Work', 'Plugin', 'Stock Fastify', 'Plugin over stock')
  for (const [label, size] of Object.entries({ '1 KB': 1e3, '25 KB': 25e3, '100 KB': 100e3, '1 MB': 1e6 })) {
    const [small, large] = [json(size, 'ascii'), json(10 * size, 'ascii')]
    const entries = (['plugin', 'stock'] as const).flatMap((name): [Contender, Work][] => [
      [name, small],
      [name, large],
    ])
    const rounds = await inRounds(() => race(entries, dir, start), FEW_ROUNDS)
    const growth = (at: number): number[] =>
      rounds.map(
        (rates) => ((rates[at] as number) * small.body.length) / ((rates[at + 1] as number) * large.body.length),
      )
    const [ours, stock] = [growth(0), growth(2)]
    printRow(
      `JSON, from ${label}`,
      spread(ours),
      spread(stock),
      spread(ours.map((own, at) => own / (stock[at] as number))),
    )
  }

  for (const [label, uploads] of Object.entries(UPLOADS)) {
    const time = async (size: number): Promise<number> =>
      (await cost('plugin', { ...uploads, size }, true)).cpuSeconds / size
    const tenth = Math.round(uploads.size / 10 / (MB / 4)) * (MB / 4)
    printRow(
      `${label}, from a tenth`,
      spread(await inRounds(async () => (await time(uploads.size)) / (await time(tenth)), FEW_ROUNDS)),
      '',
      '',
    )
  }

  const streams = {
    'lines()': async (size: number) => (await linesTimer(dir, size, 'ascii')).bind(null, 'plugin'),
    'items()': async (size: number) => (await itemsTimer(dir, size, 'Orders')).bind(null, 'items'),
  }
  for (const [label, timer] of Object.entries(streams)) {
    const [short, long] = [await timer(100e6), await timer(1000e6)]
    printRow(
      `${label}, from 100 MB`,
      spread(await inRounds(async () => (await long()) / 10 / (await short()), FEW_ROUNDS)),
      '',
      '',
    )
  }
}
