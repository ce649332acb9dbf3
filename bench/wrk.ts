// Loads several servers at the same time with wrk, so that all meet the same noise.
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { inRounds, KB, LOAD_CORES, type Running, run } from './harness.js'

export interface Work {
  path: string
  body?: Buffer
  /** The Content-Type. JSON by default. */
  type?: string
}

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
  return size < 500 * KB ? 12_000 : 0
}

/** Enough that a server never waits. Requests cut off at the end cost time and do not count, so large ones go few. */
function connections({ body }: Work): number {
  const size = body?.length ?? 0
  if (size < 5 * KB) return 100
  return size < 500 * KB ? 16 : 2
}

async function writeScript({ body, type = 'application/json' }: Work, stem: string): Promise<string[]> {
  if (body === undefined) return []
  await writeFile(`${stem}.body`, body)
  await writeFile(
    `${stem}.lua`,
    `wrk.method = "POST"\nwrk.headers["content-type"] = "${type}"\nwrk.body = io.open("${stem}.body", "rb"):read("*a")`,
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

/** Requests per CPU-second of fresh servers, in the order of `entries`. */
export async function race<Name extends string>(
  entries: [Name, Work][],
  dir: string,
  start: (name: Name) => Promise<Running>,
): Promise<number[]> {
  const runners = await Promise.all(
    entries.map(async ([name, work], index) => {
      const [server, script] = await Promise.all([start(name), writeScript(work, join(dir, String(index)))])
      return { server, load: (seconds: number) => load(server, work, script, seconds * entries.length) }
    }),
  )
  const loadAll = (seconds: number): Promise<Served[]> => Promise.all(runners.map((runner) => runner.load(seconds)))
  try {
    // All get the same time, for as long as the plugin needs.
    const plugin = entries.findIndex(([name]) => name === 'plugin')
    let owed = warmUpRequests(entries[0]?.[1] as Work)
    for (let loads = 0; loads < WARM_UP.loads || owed > 0; loads++) {
      owed -= (await loadAll(WARM_UP.seconds))[Math.max(0, plugin)]?.requests as number
    }
    const seconds = Math.max(...entries.map(([, work]) => measuringSeconds(work)))
    return (await loadAll(seconds)).map(({ requests, cpuSeconds }) => requests / cpuSeconds)
  } finally {
    await Promise.all(runners.map(({ server }) => server.stop()))
  }
}

/** Requests per CPU-second, by the server's name. */
export type Rates = Record<string, number>

/** One race of the same work for each round. Each starts the servers in another order, so none always has one place. */
export function raceInRounds<Name extends string>(
  names: Name[],
  work: Work,
  dir: string,
  start: (name: Name) => Promise<Running>,
): Promise<Rates[]> {
  return inRounds(async (round) => {
    const order = names.map((_, at) => names[(at + round) % names.length] as Name)
    const entries = order.map((name): [Name, Work] => [name, work])
    const rates = await race(entries, dir, start)
    return Object.fromEntries(order.map((name, at) => [name, rates[at] as number]))
  })
}

/** The speed of one server over that of another, in each round. */
export function ratios(rounds: Rates[], one: string, other: string): number[] {
  return rounds.map((rates) => (rates[one] as number) / (rates[other] as number))
}

/** The microseconds of CPU that the plugin adds to a request, in each round. */
export function addedMicroseconds(rounds: Rates[]): number[] {
  return rounds.map(({ plugin = 0, stock = 0 }) => 1e6 / plugin - 1e6 / stock)
}
