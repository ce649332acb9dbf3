import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { writeFile } from 'node:fs/promises'
import { Agent, get } from 'node:http'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { csvTable, jsonArray } from '../documents.js'
import { FEW_ROUNDS, inRounds, isWanted, LOAD_CORES, MB, printHead, printRow, run, spread, start } from '../harness.js'
import type { Contender } from '../programs/servers.js'

const PROBES = 400

/** The 99th percentile of a GET's time in milliseconds, while curl repeats a request with `parameters`. */
async function p99Beside(name: Contender, path: string, parameters: string[]): Promise<number> {
  const server = await start(name)
  const agent = new Agent({ keepAlive: true })
  const probe = async (): Promise<number> => {
    await sleep(1)
    const began = performance.now()
    const [response] = await once(get(`${server.url}/get`, { agent }), 'response')
    await once(response.resume(), 'end')
    return performance.now() - began
  }
  // At the lowest priority, curl never keeps the probe from its core.
  const curl = [
    'chrt',
    '--idle',
    '0',
    'curl',
    '--silent',
    '--fail',
    '--noproxy',
    '*',
    '--output',
    '/dev/null',
    ...parameters,
  ]
  const work = (): Promise<unknown> => (path ? run('taskset', [...LOAD_CORES, ...curl, server.url + path]) : sleep(10))
  let isProbing = true
  try {
    await Promise.all([work(), inRounds(probe, 50)])
    const probing = inRounds(probe, PROBES).finally(() => {
      isProbing = false
    })
    while (isProbing) await work()
    return (await probing).sort((a, b) => a - b)[Math.floor(0.99 * PROBES)] as number
  } finally {
    agent.destroy()
    await server.stop()
  }
}

export async function fairness(dir: string): Promise<void> {
  const [array, table, file] = [join(dir, 'array'), join(dir, 'table'), join(dir, 'file')]
  await writeFile(table, csvTable(200e6).parts)
  await writeFile(array, jsonArray(200e6, 'Orders').parts)
  await writeFile(file, Array(8).fill(randomBytes(64 * MB)))
  const form = ['--form', `part0=@${file}`]
  const rows: [string, Contender, string, string[]][] = [
    ['Nothing', 'plugin', '', []],
    ['An import of 200 MB', 'plugin', '/items', ['--request', 'POST', '--upload-file', array]],
    ['An import of 200 MB of CSV', 'plugin', '/csv', ['--request', 'POST', '--upload-file', table]],
    ['An export of a million rows', 'plugin', '/export', []],
    ['A cached form of 512 MiB', 'plugin', '/form', form],
    ['That form, streamed by @fastify/multipart alone', 'multipart', '/parts', form],
  ]
  printHead('The p99 of a small GET in ms', 'Beside', 'p99')
  for (const [label, name, path, parameters] of rows.filter(([label]) => isWanted(label))) {
    printRow(label, spread(await inRounds(() => p99Beside(name, path, parameters), FEW_ROUNDS), 1))
  }
}
