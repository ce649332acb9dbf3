import { once } from 'node:events'
import { type IncomingMessage, request } from 'node:http'
import { pipeline } from 'node:stream/promises'
import { FORM_TYPE, formOf, jsonArray, jsonDocument } from './documents.js'
import { FEW_ROUNDS, inRounds, MB, printHead, printRow, spread, start } from './harness.js'
import type { Contender } from './servers.js'

const BLOCK = Buffer.alloc(MB / 4, 'x')

export interface Uploads {
  path: '/stream' | '/prefix' | '/twice'
  size: number
  clients: number
}

export const UPLOADS = {
  '100 concurrent uploads of 16 MiB, each cached and read twice': { path: '/twice', size: 16 * MB, clients: 100 },
  '2 GiB streamed': { path: '/stream', size: 2048 * MB, clients: 1 },
  '1 GiB of unknown length, prefixed with its size': { path: '/prefix', size: 1024 * MB, clients: 1 },
} satisfies Record<string, Uploads>

/** Sends a body of unknown length, and gives the start and the length of the answer. */
async function post(url: string, type: string, parts: Buffer[]): Promise<[string, number]> {
  const outgoing = request(url, { method: 'POST', headers: { 'content-type': type } })
  const [[response]] = await Promise.all([once(outgoing, 'response'), pipeline(parts, outgoing)])
  let [first, length] = ['', 0]
  for await (const piece of response as IncomingMessage) {
    first ||= piece.toString('latin1', 0, 40)
    length += piece.length
  }
  return [first, length]
}

/** Checks that the server accounted for all of it. */
async function upload(url: string, { path, size }: Uploads): Promise<void> {
  const blocks = Array.from({ length: Math.ceil(size / BLOCK.length) }, () => BLOCK)
  const [first, length] = await post(url + path, 'application/octet-stream', blocks)
  const sent = blocks.length * BLOCK.length
  const isWhole = first.includes(String(path === '/twice' ? 2 * sent : sent)) && (path !== '/prefix' || length > sent)
  if (!isWhole) throw new Error(`${path} answered ${first}`)
}

/** The peak RSS of a fresh server that takes the same body from each client, and gives each the right answer. */
async function peakFor(
  name: Contender,
  path: string,
  parts: Buffer[],
  clients: number,
  answer: object,
  type = 'application/json',
): Promise<number> {
  const server = await start(name)
  try {
    const answers = await Promise.all(Array.from({ length: clients }, () => post(server.url + path, type, parts)))
    const wrong = answers.find(([text]) => text !== JSON.stringify(answer))
    if (wrong !== undefined) throw new Error(`${path} answered ${wrong[0]}`)
    return (await server.usage()).peakBytes
  } finally {
    await server.stop()
  }
}

/** What a fresh server uses for `uploads`. A warm-up keeps the compiler's work out of the time. */
export async function cost(
  name: Contender,
  uploads: Uploads,
  warmUp = false,
): Promise<{ cpuSeconds: number; peakBytes: number }> {
  const server = await start(name)
  try {
    if (warmUp) await upload(server.url, { ...uploads, size: 256 * MB })
    const before = await server.usage()
    await Promise.all(Array.from({ length: uploads.clients }, () => upload(server.url, uploads)))
    const { cpuSeconds, peakBytes } = await server.usage()
    return { cpuSeconds: cpuSeconds - before.cpuSeconds, peakBytes }
  } finally {
    await server.stop()
  }
}

export async function memory(): Promise<void> {
  const peers = { '/twice': 'raw-body', '/stream': 'stock', '/prefix': undefined } as const
  const inMegabytes = async (measure: () => Promise<number>): Promise<string> =>
    spread(await inRounds(async () => (await measure()) / 1e6, FEW_ROUNDS), 0)
  const peak = (name: Contender, uploads: Uploads): Promise<string> =>
    inMegabytes(async () => (await cost(name, uploads)).peakBytes)
  printHead('Peak RSS in MB', 'Work', 'Plugin', 'Peer')
  for (const [label, uploads] of Object.entries(UPLOADS)) {
    const peer = peers[uploads.path]
    printRow(label, await peak('plugin', uploads), peer ? `${peer}: ${await peak(peer, uploads)}` : '')
  }

  const empty = formOf([Buffer.alloc(0)])
  const split = empty.lastIndexOf('\r\n--')
  const form = [empty.subarray(0, split), ...Array(8192).fill(BLOCK), empty.subarray(split)]
  const formPeak = (name: Contender, path: string): Promise<string> =>
    inMegabytes(() => peakFor(name, path, form, 1, { bytes: 2048 * MB }, FORM_TYPE))
  const theirs = `@fastify/multipart: ${await formPeak('multipart', '/parts')}`
  printRow('A form of 2 GiB, uncached', await formPeak('plugin', '/parts'), theirs)
  printRow('A form of 2 GiB, cached', await formPeak('plugin', '/form'), '')

  const { parts, count } = jsonArray(1e9, 'Orders')
  printRow('1 GB of items', await inMegabytes(() => peakFor('plugin', '/items', parts, 1, { items: count })), '')
  const body = [jsonDocument(9e6, 'ascii')]
  const burst = (name: Contender): Promise<string> => inMegabytes(() => peakFor(name, '/burst', body, 120, { id: 1 }))
  const stock = `stock: ${await burst('stock')}`
  printRow('120 JSON bodies of 9 MB at once, with admission', await burst('admission'), stock)
  printRow('The same without admission', await burst('plugin'), stock)
}
