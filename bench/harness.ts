import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { availableParallelism } from 'node:os'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import type { Contender } from './programs/servers.js'
import type { Usage } from './programs/usage.js'

export const [KB, MB] = [1024, 1024 * 1024]
/** The quick form runs one round, with fewer peers, and leaves out the scaling. */
export const IS_QUICK: boolean = process.argv.includes('--quick')
export const ROUNDS: number = Number(process.env.ROUNDS ?? (IS_QUICK ? 1 : 5))
export const FEW_ROUNDS: number = Math.min(ROUNDS, 3)

/** Everything that is measured shares one core, so it all meets the same noise. The load comes from the others. */
export const MEASURED_CORE: string[] = ['--cpu-list', '0']
export const LOAD_CORES: string[] = ['--cpu-list', `1-${availableParallelism() - 1}`]

export const run = promisify(execFile)

/** Moves this process, which makes the load, to other cores. */
export async function moveTo(cores: string[]): Promise<void> {
  await run('taskset', ['--all-tasks', '--pid', ...cores, String(process.pid)])
}

/** The path of a script in `programs/`. */
export function program(name: string): string {
  return fileURLToPath(new URL(`programs/${name}`, import.meta.url))
}

export interface Running {
  url: string
  /** Of each app, where the process has several. */
  urls: string[]
  usage(): Promise<Usage>
  stop(): Promise<unknown>
}

export function start(name: Contender): Promise<Running> {
  return startScript([], 'serve.js', name, {})
}

/** The server behind the gateways. It is part of the load, and is not measured. */
export function startUpstream(): Promise<Running> {
  return startScript([], 'upstream.js', 'upstream', {}, LOAD_CORES)
}

export async function startScript(
  flags: string[],
  script: string,
  name: string,
  env: object,
  cores = MEASURED_CORE,
): Promise<Running> {
  const child = spawn('taskset', [...cores, process.execPath, ...flags, program(script), name], {
    stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
    env: { ...process.env, ...env },
  })
  const exited = once(child, 'exit')
  const reply = async (): Promise<unknown> => {
    const [message] = await Promise.race([once(child, 'message'), exited.then(() => [])])
    if (message === undefined) throw new Error(`The server for ${name} has exited`)
    return message
  }
  const ports = (await reply()) as number[]
  const urls = ports.map((port) => `http://127.0.0.1:${port}`)
  return {
    url: urls[0],
    urls,
    usage() {
      child.send('usage')
      return reply()
    },
    stop: () => child.kill() && exited,
  } as Running
}

/** Runs a script of `programs/` in a fresh process, and gives the number that it prints. */
export async function measureIn(script: string, ...parameters: string[]): Promise<number> {
  return Number((await run('taskset', [...MEASURED_CORE, process.execPath, program(script), ...parameters])).stdout)
}

export async function inRounds<T>(measure: (round: number) => Promise<T>, rounds = ROUNDS): Promise<T[]> {
  const results: T[] = []
  for (let round = 0; round < rounds; round++) results.push(await measure(round))
  return results
}

/** The median, with the lowest and highest value. */
export function spread(values: number[], digits = 2): string {
  const sorted = values.toSorted((a, b) => a - b)
  const middle = (sorted.length - 1) / 2
  const median = ((sorted[Math.floor(middle)] as number) + (sorted[Math.ceil(middle)] as number)) / 2
  return `${median.toFixed(digits)} (${sorted[0]?.toFixed(digits)}–${sorted.at(-1)?.toFixed(digits)})`
}

/** With JOBS set to a pattern, a section that heeds it measures only the rows that match. */
export function isWanted(label: string): boolean {
  return new RegExp(process.env.JOBS ?? '').test(label)
}

export function printHead(title: string, ...columns: string[]): void {
  console.log(`\n${title}\n`)
  printRow(...columns)
  printRow(...columns.map(() => '---'))
}

export function printRow(...cells: string[]): void {
  console.log(`| ${cells.join(' | ')} |`)
}
