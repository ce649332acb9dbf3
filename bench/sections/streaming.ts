import { createHash, randomBytes, randomInt } from 'node:crypto'
import { once } from 'node:events'
import { writeFile } from 'node:fs/promises'
import { type IncomingMessage, type OutgoingHttpHeaders, request } from 'node:http'
import { join } from 'node:path'
import { FORM_TYPE, formOf } from '../documents.js'
import {
  FEW_ROUNDS,
  inRounds,
  isWanted,
  LOAD_CORES,
  MB,
  MEASURED_CORE,
  moveTo,
  printHead,
  printRow,
  spread,
  startScript,
} from '../harness.js'
import { DOWNLOAD, JOBS, type Job, ROWS } from '../programs/jobs.js'

/** Without these, the collector and malloc hand memory back and forth, and one app pays for what another began. */
const FLAGS = ['--initial-old-space-size=512']
const MALLOC = { MALLOC_TRIM_THRESHOLD_: 2 ** 31, MALLOC_MMAP_THRESHOLD_: 32 * MB }

const [WARM_UP, TURNS] = [6, 9]

/** Gives the start of the answer, and its length. The request has a connection of its own. */
async function send(url: string, headers?: OutgoingHttpHeaders, body?: Buffer): Promise<[string, number]> {
  const outgoing = request(url, { agent: false, ...(headers && { method: 'POST', headers }) })
  const [response] = await once(outgoing.end(body), 'response')
  let [first, length] = ['', 0]
  for await (const piece of response as IncomingMessage) {
    first ||= piece.toString('latin1', 0, 200)
    length += piece.length
  }
  return [first, length]
}

function expect(isRight: boolean, answer: string): void {
  if (!isRight) throw new Error(`The server answered ${answer}`)
}

/** For each kind of load, one app's turn. */
function turnsOf(bytes: Buffer): Record<Job['load'], (url: string) => Promise<unknown>> {
  const posts = (times: number, type: string, body: Buffer, expected: number) => {
    const headers = {
      'content-type': type,
      'content-digest': `sha-256=:${createHash('sha256').update(body).digest('base64')}:`,
    }
    return (url: string) =>
      inRounds(() => send(url, headers, body).then(([text]) => expect(text === String(expected), text)), times)
  }
  const gets = (times: number, least: number) => (url: string) =>
    inRounds(() => send(url).then(([text, length]) => expect(length > least, text)), times)
  const ten = Array.from({ length: 10 }, (_, index) => index)
  return {
    upload: posts(2, 'application/octet-stream', bytes, bytes.length),
    'file in a form': posts(2, FORM_TYPE, formOf([bytes]), bytes.length),
    'ten files': posts(4, FORM_TYPE, formOf(ten.map((index) => bytes.subarray(index * MB, (index + 1) * MB))), 10),
    'relayed answer': (url) => gets(2, 64 * MB - 1)(`${url}/relayed`),
    download: gets(2, bytes.length),
    rows: gets(1, 20 * ROWS),
  }
}

/** The CPU time of stock, the control and the plugin, in each round of turns. */
async function measure(name: string, dir: string, turn: (url: string) => Promise<unknown>): Promise<number[][]> {
  const server = await startScript(FLAGS, 'serve-job.js', name, { ...MALLOC, TMPDIR: dir })
  const round = async (): Promise<number[]> => {
    const seconds: number[] = []
    for (const waiting = [0, 1, 2]; waiting.length > 0; ) {
      const [app] = waiting.splice(randomInt(waiting.length), 1) as [number]
      const before = await server.usage()
      await turn(server.urls[app] as string)
      seconds[app] = (await server.usage()).cpuSeconds - before.cpuSeconds
    }
    return seconds
  }
  try {
    return (await inRounds(round, WARM_UP + TURNS)).slice(WARM_UP)
  } finally {
    await server.stop()
  }
}

export async function streaming(dir: string): Promise<void> {
  const bytes = randomBytes(64 * MB)
  const turns = turnsOf(bytes)
  await writeFile(join(dir, DOWNLOAD), bytes)
  printHead('Work per CPU-second, against the same job on stock Fastify', 'Work', 'Plugin', 'Control')
  // Across cores, the cost of a byte doubles and halves with where a virtual machine's cores happen to lie.
  await moveTo(MEASURED_CORE)
  for (const [name, { load }] of Object.entries(JOBS)) {
    if (!isWanted(name)) continue
    const rounds = (await inRounds(() => measure(name, dir, turns[load]), FEW_ROUNDS)).flat()
    const against = (app: number): string =>
      spread(rounds.map((times) => (times[0] as number) / (times[app] as number)))
    printRow(name, against(2), against(1))
  }
  await moveTo(LOAD_CORES)
}
