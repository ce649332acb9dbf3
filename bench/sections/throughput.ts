import { type Alphabet, jsonDocument } from '../documents.js'
import { IS_QUICK, isWanted, printHead, printRow, spread, start } from '../harness.js'
import type { Contender } from '../programs/servers.js'
import { addedMicroseconds, type Rates, raceInRounds, ratios, type Work } from '../wrk.js'

export function json(size: number, alphabet: Alphabet): Work & { body: Buffer } {
  return { path: '/json', body: jsonDocument(size, alphabet) }
}

const FASTIFYS: Contender[] = ['plugin', 'stock', 'control', 'raw-body']
const PEERS: Contender[] = IS_QUICK ? ['stock', 'raw-body'] : ['stock', 'raw-body', 'express', 'hono', 'node:http']

function printRatios(label: string, rounds: Rates[]): void {
  const ratio = (one: Contender, other: Contender): string =>
    rounds[0]?.[other] ? spread(ratios(rounds, one, other)) : ''
  const added = spread(addedMicroseconds(rounds), 1)
  printRow(label, ...PEERS.map((peer) => ratio('plugin', peer)), ratio('control', 'stock'), added)
}

export async function throughput(dir: string): Promise<void> {
  const all: Contender[] = ['plugin', 'control', ...PEERS]
  const rows: [string, Work, Contender[]][] = [
    ['JSON, 1 KB', json(1e3, 'ascii'), all],
    ['JSON, 1 KB, and the handler takes no bytes', { ...json(1e3, 'ascii'), path: '/plain' }, FASTIFYS],
    ['JSON, 1 KB, not ASCII', json(1e3, 'unicode'), FASTIFYS],
    ['JSON, 1 KB, with a schema, CORS and a hook', { ...json(1e3, 'ascii'), path: '/app' }, FASTIFYS],
    ['JSON, 25 KB', json(25e3, 'ascii'), FASTIFYS],
    ['JSON, 25 KB, not ASCII', json(25e3, 'unicode'), FASTIFYS],
    ['JSON, 1 MB', json(1e6, 'ascii'), all],
    ['JSON, 1 MB, not ASCII', json(1e6, 'unicode'), FASTIFYS],
    ['JSON, 2 MB', json(2e6, 'ascii'), FASTIFYS],
    ['JSON, 10 MB', json(10e6, 'ascii'), FASTIFYS],
    ['GET, no body', { path: '/get' }, FASTIFYS],
  ]
  printHead('Requests per CPU-second: the plugin against each peer', 'Work', ...PEERS, 'Control', 'µs over stock')
  for (const [label, work, names] of rows.filter(([label]) => isWanted(label))) {
    printRatios(label, await raceInRounds(names, work, dir, start))
  }
}
