// Reads a million small frames in one of four ways, and prints the CPU-seconds that it took.
import { Reader } from 'fastify-body-reader/io'
import { decode } from 'it-length-prefixed'

const COUNT = 1_000_000
const PIECE = 64 * 1024

/** From 20 to 59 bytes of data, so each varint has one byte. */
const sizeOf = (index: number): number => 20 + (index % 40)
const bytes = Buffer.concat(Array.from({ length: COUNT }, (_, index) => Buffer.alloc(1 + sizeOf(index), sizeOf(index))))

async function* pieces(): AsyncGenerator<Buffer> {
  for (let at = 0; at < bytes.length; at += PIECE) yield bytes.subarray(at, at + PIECE)
}

/** Each gives the bytes of data that it has seen. */
const WAYS: Record<string, () => Promise<number>> = {
  async frames() {
    let total = 0
    for await (const { data } of Reader.from(pieces()).frames('varint')) total += data.length
    return total
  },
  async batches() {
    let total = 0
    for await (const batch of Reader.from(pieces()).frames('varint', { batch: 1000 })) {
      for (const { data } of batch) total += data.length
    }
    return total
  },
  async 'it-length-prefixed'() {
    let total = 0
    for await (const data of decode(pieces())) total += data.subarray().length
    return total
  },
  /** It makes one view for each frame, and checks no limit and no end. */
  async 'by hand'() {
    let total = 0
    let rest: Buffer = Buffer.alloc(0)
    for await (const piece of pieces()) {
      const buffer = rest.length > 0 ? Buffer.concat([rest, piece]) : piece
      let at = 0
      for (;;) {
        let size = 0
        let start = at
        for (let scale = 1, byte = 0x80; byte >= 0x80; scale *= 0x80) {
          byte = buffer[start++] ?? 0
          size += (byte & 0x7f) * scale
        }
        if (start + size > buffer.length) break
        total += buffer.subarray(start, start + size).length
        at = start + size
      }
      rest = buffer.subarray(at)
    }
    return total
  },
}

const read = WAYS[process.argv[2] as string] as () => Promise<number>
await read()
const before = process.cpuUsage()
const total = await read()
const { user, system } = process.cpuUsage(before)
if (total !== bytes.length - COUNT) throw new Error(`Saw ${total} bytes of data`)
console.log((user + system) / 1e6)
