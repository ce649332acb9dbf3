import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { type IncomingMessage, request } from 'node:http'
import { pipeline } from 'node:stream/promises'
import { csvTable, FORM_TYPE, formOf, jsonArray, jsonDocument } from '../documents.js'
import { FEW_ROUNDS, inRounds, isWanted, MB, printHead, printRow, spread, start } from '../harness.js'
import type { Contender } from '../programs/servers.js'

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
  const empty = formOf([Buffer.alloc(0)])
  const split = empty.lastIndexOf('\r\n--')
  const form =
    (name: Contender, path: string, blocks: number, clients = 1) =>
    (): Promise<number> => {
      const parts = [empty.subarray(0, split), ...Array(blocks).fill(BLOCK), empty.subarray(split)]
      return peakFor(name, path, parts, clients, { bytes: blocks * BLOCK.length }, FORM_TYPE)
    }
  const rowsOf = (path: string, { parts, count }: { parts: Buffer[]; count: number }): Promise<number> =>
    peakFor('plugin', path, parts, 1, { items: count })
  const burst = (name: Contender) => (): Promise<number> =>
    peakFor(name, '/burst', [jsonDocument(9e6, 'ascii')], 120, { id: 1 })
  const peers = { '/twice': 'raw-body', '/stream': 'stock', '/prefix': undefined } as const

  const rows: Record<string, () => Promise<number>> = {}
  for (const [label, uploads] of Object.entries(UPLOADS)) {
    const peer = peers[uploads.path]
    rows[label] = async () => (await cost('plugin', uploads)).peakBytes
    if (peer) rows[`${label}, on ${peer}`] = async () => (await cost(peer, uploads)).peakBytes
  }
  Object.assign(rows, {
    '2 GiB streamed under `checksum`': () => {
      const blocks: Buffer[] = Array(8192).fill(BLOCK)
      const digest = blocks.reduce((hash, block) => hash.update(block), createHash('sha256')).digest('hex')
      return peakFor('plugin', `/checked?sha256=${digest}`, blocks, 1, { bytes: 2048 * MB })
    },
    'A form of 2 GiB, uncached': form('plugin', '/parts', 8192),
    'A form of 2 GiB, on @fastify/multipart': form('multipart', '/parts', 8192),
    'A form of 2 GiB, under `form`': form('plugin', '/form', 8192),
    // One block less leaves room for the head, so that each may stay in memory.
    '100 forms of 16 MiB at once, under `form`': form('plugin', '/form', 63, 100),
    '1 GB of items': () => rowsOf('/items', jsonArray(1e9, 'Orders')),
    '1 GB of CSV': () => rowsOf('/csv', csvTable(1e9)),
    '1 GB of CSV, with `prepare`': () => rowsOf('/prepared-csv', csvTable(1e9)),
    '120 JSON bodies of 9 MB at once, with admission': burst('admission'),
    'The same without admission': burst('plugin'),
    'The same on stock': burst('stock'),
  })
  printHead('Peak RSS in MB', 'Work', 'Peak')
  for (const [label, measure] of Object.entries(rows).filter(([label]) => isWanted(label))) {
    printRow(label, spread(await inRounds(async () => (await measure()) / 1e6, FEW_ROUNDS), 0))
  }
}
