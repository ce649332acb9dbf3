import { Readable } from 'node:stream'
import { BytesReader, Content, LimitReader, MultiReader, Reader } from 'fastify-body-reader/io'
import { cut } from './bytes.js'

export const BROKEN = Object.assign(new Error('The source broke'), { code: 'BROKEN' })

/** Ways to hand over the same bytes. Each gives a source that ends cleanly, or fails after its last byte. */
export const AWKWARD = {
  'one piece': (bytes: Buffer, fails = false) => generate([bytes], fails),
  'a byte at a time': (bytes: Buffer, fails = false) => generate(cut(bytes, 1), fails),
  'empty pieces in between': (bytes: Buffer, fails = false) => generate(cut(bytes, 0, 3, 0, 0, 2), fails),
  'the last bytes together with the end': (bytes: Buffer, fails = false) => {
    const steps = cut(bytes, 4).map((value, index, all) => ({ value, done: !fails && index === all.length - 1 }))
    const next = async () => steps.shift() ?? (fails ? Promise.reject(BROKEN) : { done: true })
    return { [Symbol.asyncIterator]: () => ({ next }) }
  },
  'a Node stream that has it all buffered': (bytes: Buffer, fails = false) => {
    const stream = new Readable({ read: () => void (fails && stream.destroy(BROKEN)) })
    stream.push(bytes)
    if (!fails) stream.push(null)
    return stream
  },
  'a web stream': (bytes: Buffer, fails = false) => {
    const pieces = cut(bytes, 5)
    const pull = (controller) => {
      if (pieces.length > 0) controller.enqueue(new Uint8Array(pieces.shift()))
      else if (fails) controller.error(BROKEN)
      else controller.close()
    }
    return new ReadableStream({ pull }, { highWaterMark: 0 })
  },
}

export async function* generate(pieces: (Buffer | string)[], fails = false) {
  yield* pieces
  if (fails) throw BROKEN
}

const contents: Content[] = []

export function cached(source, options = {}) {
  contents.push(Content.from(source, options))
  return contents.at(-1)
}

export async function releaseContents() {
  for (const content of contents.splice(0)) content.release()
}

/** Every kind of reader, over a source. */
export const KINDS = {
  Reader: (source) => Reader.from(source),
  'a function': (source) => Reader.from(async () => source),
  LimitReader: (source) => new LimitReader(source, '1mb'),
  MultiReader: (source) => new MultiReader('', source, Buffer.alloc(0)),
  take: (source) => Reader.from(source).take(1e6),
  'Content in memory': (source) => cached(source).reader(),
  'Content on disk': (source) => cached(source, { spool: { threshold: 3 } }).reader(),
}

export const IN_MEMORY = { BytesReader: (bytes) => new BytesReader(bytes) }
