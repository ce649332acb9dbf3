import { inRounds, MB, printHead, printRow, spread } from './harness.js'
import { linesTimer } from './lines.js'
import type { Contender } from './servers.js'
import { json, race, type Work } from './throughput.js'
import { cost, UPLOADS } from './uploads.js'

export async function scaling(dir: string): Promise<void> {
  printHead('CPU time per byte at ten times the size', 'Work', 'Plugin', 'Stock Fastify', 'node:http')
  for (const [label, size] of Object.entries({ '1 KB': 1e3, '25 KB': 25e3, '100 KB': 100e3, '1 MB': 1e6 })) {
    const [small, large] = [json(size, 'ascii'), json(10 * size, 'ascii')]
    const entries = (['plugin', 'stock', 'node:http'] as const).flatMap((name): [Contender, Work][] => [
      [name, small],
      [name, large],
    ])
    const rounds = await inRounds(() => race(entries, dir), 3)
    const growth = (at: number): string =>
      spread(
        rounds.map(
          (rates) => ((rates[at] as number) * small.body.length) / ((rates[at + 1] as number) * large.body.length),
        ),
      )
    printRow(`JSON, from ${label}`, growth(0), growth(2), growth(4))
  }

  for (const [label, uploads] of Object.entries(UPLOADS)) {
    const time = async (size: number): Promise<number> =>
      (await cost('plugin', { ...uploads, size }, true)).cpuSeconds / size
    const tenth = Math.round(uploads.size / 10 / (MB / 4)) * (MB / 4)
    printRow(
      `${label}, from a tenth`,
      spread(await inRounds(async () => (await time(uploads.size)) / (await time(tenth)), 3)),
      '',
      '',
    )
  }

  const [short, long] = [await linesTimer(dir, 100e6, 'ascii'), await linesTimer(dir, 1000e6, 'ascii')]
  printRow(
    'lines(), from 100 MB',
    spread(await inRounds(async () => (await long('plugin')) / 10 / (await short('plugin')), 3)),
    '',
    '',
  )
}
