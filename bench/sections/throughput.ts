import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { type Alphabet, jsonDocument } from '../documents.js'
import {
  IS_QUICK,
  inRounds,
  isWanted,
  KB,
  LOAD_CORES,
  printHead,
  printRow,
  type Running,
  run,
  spread,
  start,
} from '../harness.js'
import type { Contender } from '../programs/servers.js'

/** The seconds that each server gets on the shared core. Large bodies need more, to add up to enough requests. */
function measuringSeconds({ body }: Work): number {
  return (body?.length ?? 0) < 500 * KB ? 1.5 : 4.5
}

/** The end of a load closes its connections, and V8 throws away code that had not met that. So a warm-up has several. */
const WARM_UP = { loads: 3, seconds: 0.5 }

/** V8 compiles a function after a number of calls, so a slow machine needs as many requests as a fast one. */
function warmUpRequests({ body }: Work): number {
  const size = body?.length ?? 0
  if (size < 5 * KB) return 50_000
  return size < 50 * KB ? 12_000 : 0
}

/** Enough that a server never waits. Requests cut off at the end cost time and do not count, so large ones go few. */
function connections({ body }: Work): number {
  const size = body?.length ?? 0
  if (size < 5 * KB) return 100
  return size < 500 * KB ? 16 : 2
}

export interface Work {
  path: string
  body?: Buffer
}

export function json(size: number, alphabet: Alphabet): Required<Work> {
  return { path: '/json', body: jsonDocument(size, alphabet) }
}

async function writeScript({ body }: Work, stem: string): Promise<string[]> {
  if (body === undefined) return []
  await writeFile(`${stem}.body`, body)
  await writeFile(
    `${stem}.lua`,
    `wrk.method = "POST"\nwrk.headers["content-type"] = "application/json"\nwrk.body = io.open("${stem}.body", "rb"):read("*a")`,
  )
  return ['--script', `${stem}.lua`]
}

interface Served {
  requests: number
  cpuSeconds: number
}

async function load(server: Running, work: Work, script: string[], seconds: number): Promise<Served> {
  const options = ['-t1', `--connections=${connections(work)}`, `--duration=${Math.ceil(seconds)}`, '--timeout=60']
  const before = await server.usage()
  const { stdout } = await run('taskset', [...LOAD_CORES, 'wrk', ...options, ...script, server.url + work.path])
  if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(`Some requests failed:\n${stdout}`)
  const requests = Number(/(\d+) requests in/.exec(stdout)?.[1])
  return { requests, cpuSeconds: (await server.usage()).cpuSeconds - before.cpuSeconds }
}

/** Requests per CPU-second of fresh servers that are loaded at the same time, in the order of `entries`. */
export async function race(entries: [Contender, Work][], dir: string): Promise<number[]> {
  const runners = await Promise.all(
    entries.map(async ([name, work], index) => {
      const [server, script] = await Promise.all([start(name), writeScript(work, join(dir, String(index)))])
      return { server, load: (seconds: number) => load(server, work, script, seconds * entries.length) }
    }),
  )
  const loadAll = (seconds: number): Promise<Served[]> => Promise.all(runners.map((runner) => runner.load(seconds)))
  try {
    // All get the same time, for as long as the plugin needs.
    const plugin = Math.max(
      0,
      entries.findIndex(([name]) => name === 'plugin'),
    )
    let owed = warmUpRequests(entries[0]?.[1] as Work)
    for (let loads = 0; loads < WARM_UP.loads || owed > 0; loads++) {
      owed -= (await loadAll(WARM_UP.seconds))[plugin]?.requests as number
    }
    const seconds = Math.max(...entries.map(([, work]) => measuringSeconds(work)))
    return (await loadAll(seconds)).map(({ requests, cpuSeconds }) => requests / cpuSeconds)
  } finally {
    await Promise.all(runners.map(({ server }) => server.stop()))
  }
}

const FASTIFYS: Contender[] = ['plugin', 'stock', 'control', 'raw-body']
const PEERS: Contender[] = IS_QUICK ? ['stock', 'raw-body'] : ['stock', 'raw-body', 'express', 'hono', 'node:http']

type Rates = Partial<Record<Contender, number>>

function printRatios(label: string, rounds: Rates[]): void {
  const ratio = (one: Contender, other: Contender): string =>
    rounds[0]?.[other] ? spread(rounds.map((rates) => (rates[one] as number) / (rates[other] as number))) : ''
  printRow(label, ...PEERS.map((peer) => ratio('plugin', peer)), ratio('control', 'stock'))
}

/** Each round starts the servers in another order, so that none always has the same place. */
function inTurns(names: Contender[], measure: (order: Contender[]) => Promise<number[]>): Promise<Rates[]> {
  return inRounds(async (round) => {
    const order = names.map((_, at) => names[(at + round) % names.length] as Contender)
    const rates = await measure(order)
    return Object.fromEntries(order.map((name, at) => [name, rates[at]]))
  })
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
  printHead('Requests per CPU-second: the plugin against each peer', 'Work', ...PEERS, 'Control')
  for (const [label, work, names] of rows.filter(([label]) => isWanted(label))) {
    printRatios(
      label,
      await inTurns(names, (order) =>
        race(
          order.map((name) => [name, work]),
          dir,
        ),
      ),
    )
  }
}
