import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { type Alphabet, jsonDocument } from './documents.js'
import { inRounds, KB, LOAD_CORES, MB, printHead, printRow, type Running, run, spread, start } from './harness.js'
import { CONTENDERS, type Contender } from './servers.js'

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

async function writeScript({ path, body }: Work, stem: string): Promise<string[]> {
  if (body === undefined) return []
  const type = path === '/json' ? 'application/json' : 'application/octet-stream'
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
    // All get the same time, for as long as the first one needs.
    let owed = warmUpRequests(entries[0]?.[1] as Work)
    for (let loads = 0; loads < WARM_UP.loads || owed > 0; loads++) {
      owed -= (await loadAll(WARM_UP.seconds))[0]?.requests as number
    }
    const seconds = Math.max(...entries.map(([, work]) => measuringSeconds(work)))
    return (await loadAll(seconds)).map(({ requests, cpuSeconds }) => requests / cpuSeconds)
  } finally {
    await Promise.all(runners.map(({ server }) => server.stop()))
  }
}

export async function throughput(dir: string): Promise<void> {
  const all = Object.keys(CONTENDERS) as Contender[]
  const rows: [string, Work, Contender[]][] = []
  for (const [label, size] of Object.entries({ '1 KB': 1e3, '25 KB': 25e3, '1 MB': 1e6 })) {
    rows.push(
      [`JSON, ${label}, ASCII`, json(size, 'ascii'), all],
      [`JSON, ${label}, not ASCII`, json(size, 'unicode'), all],
    )
  }
  // These two are past the spool's threshold, so the plugin passes them through a file.
  for (const [label, size] of Object.entries({ '2 MB': 2e6, '10 MB': 10e6 })) {
    rows.push([`JSON, ${label}, ASCII`, json(size, 'ascii'), ['plugin', 'stock', 'control', 'raw-body']])
  }
  rows.push(['GET, no body', { path: '/get' }, all])
  rows.push([
    'Streamed upload, 16 MB',
    { path: '/stream', body: Buffer.alloc(16 * MB, 'x') },
    ['plugin', 'stock', 'control'],
  ])

  const peers = all.filter((name) => name !== 'plugin' && name !== 'control')
  printHead('Requests per CPU-second: the plugin against each peer', 'Work', ...peers, 'Control')
  for (const [label, work, names] of rows) {
    const rounds = await inRounds(() =>
      race(
        names.map((name) => [name, work]),
        dir,
      ),
    )
    const ratio = (one: Contender, other: Contender): string =>
      names.includes(other)
        ? spread(rounds.map((rates) => (rates[names.indexOf(one)] as number) / (rates[names.indexOf(other)] as number)))
        : ''
    printRow(label, ...peers.map((peer) => ratio('plugin', peer)), ratio('control', 'stock'))
  }
}
