import { once } from 'node:events'
import { type IncomingMessage, request } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { FEW_ROUNDS, inRounds, isWanted, printHead, printRow, type Running, spread, startScript } from '../harness.js'
import { PREFIX, SMALL_JOBS, type SmallJob } from '../programs/small-jobs.js'
import { addedMicroseconds, raceInRounds, ratios } from '../wrk.js'

const AT_ONCE = 200

function startSide(job: string, side: string): Promise<Running> {
  return startScript([], 'serve-side.js', side, { JOB: job })
}

/** Holds back the last byte for a while, so that all requests are under way together. */
async function echo(url: string, { body, type }: SmallJob['work']): Promise<void> {
  const headers = { 'content-type': type, 'content-length': body.length }
  const outgoing = request(url, { method: 'POST', agent: false, headers })
  const reading = once(outgoing, 'response').then(([response]) => (response as IncomingMessage).toArray())
  outgoing.write(body.subarray(0, -1))
  await sleep(500)
  outgoing.end(body.subarray(-1))
  const answer = Buffer.concat(await reading)
  if (!answer.equals(Buffer.concat([Buffer.from(`header:${body.length}\n`), body]))) throw new Error('A wrong echo')
}

async function peakOfPrefix(side: string): Promise<number> {
  const { work } = SMALL_JOBS[PREFIX] as SmallJob
  const server = await startSide(PREFIX, side)
  try {
    await Promise.all(Array.from({ length: AT_ONCE }, () => echo(server.url, work)))
    return (await server.usage()).peakBytes / 1e6
  } finally {
    await server.stop()
  }
}

export async function small(dir: string): Promise<void> {
  const title = 'Small requests per CPU-second, with each server in its own process'
  printHead(title, 'Work', 'Against', 'Plugin', 'Control', 'µs over stock')
  for (const [job, { work, sides }] of Object.entries(SMALL_JOBS).filter(([job]) => isWanted(job))) {
    const names = Object.keys(sides)
    const rounds = await raceInRounds([...names, 'control'], work, dir, (side) => startSide(job, side))
    for (const peer of names.filter((name) => name !== 'plugin')) {
      const ofStock = [spread(ratios(rounds, 'control', 'stock')), spread(addedMicroseconds(rounds), 1)]
      printRow(job, peer, spread(ratios(rounds, 'plugin', peer)), ...(peer === 'stock' ? ofStock : ['', '']))
    }
  }

  if (!isWanted(PREFIX)) return
  printHead(`Peak RSS in MB, with ${AT_ONCE} prefixed echoes of 100 KB at once`, 'Side', 'Peak')
  for (const side of Object.keys(SMALL_JOBS[PREFIX]?.sides ?? {})) {
    printRow(side, spread(await inRounds(() => peakOfPrefix(side), FEW_ROUNDS), 0))
  }
}
