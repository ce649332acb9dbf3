import { once } from 'node:events'
import { type IncomingMessage, request } from 'node:http'
import { pipeline } from 'node:stream/promises'
import { inRounds, MB, printHead, printRow, spread, start } from './harness.js'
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

/** Sends one body of unknown length, and checks that the server accounted for all of it. */
async function upload(url: string, { path, size }: Uploads): Promise<void> {
  const outgoing = request(url + path, { method: 'POST', headers: { 'content-type': 'application/octet-stream' } })
  const blocks = Array.from({ length: Math.ceil(size / BLOCK.length) }, () => BLOCK)
  const [[response]] = await Promise.all([once(outgoing, 'response'), pipeline(blocks, outgoing)])
  let [first, length] = ['', 0]
  for await (const piece of response as IncomingMessage) {
    first ||= piece.toString('latin1', 0, 40)
    length += piece.length
  }
  const sent = blocks.length * BLOCK.length
  const isWhole = first.includes(String(path === '/twice' ? 2 * sent : sent)) && (path !== '/prefix' || length > sent)
  if (!isWhole) throw new Error(`${path} answered ${first}`)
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
  const peak = async (name: Contender, uploads: Uploads): Promise<string> =>
    spread(await inRounds(async () => (await cost(name, uploads)).peakBytes / 1e6, 3), 0)
  printHead('Peak RSS in MB', 'Work', 'Plugin', 'Peer')
  for (const [label, uploads] of Object.entries(UPLOADS)) {
    const peer = peers[uploads.path]
    printRow(label, await peak('plugin', uploads), peer ? `${peer}: ${await peak(peer, uploads)}` : '')
  }
}
