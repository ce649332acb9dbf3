import { ignore } from '../bytes.js'
import type { Feed } from '../feeds/feed.js'
import { Reader, readerStateOf, type Source } from './reader.js'

/** Its sources, one after another. Each is released as it ends, and closing this reader closes the unread ones. */
export class MultiReader extends Reader {
  constructor(...sources: Source[]) {
    super(multiFeed(adaptAll(sources)))
  }
}

/** Adapts every source or none: if one is bad, the others are closed. */
export function adaptAll(sources: Source[]): Reader[] {
  const readers: Reader[] = []
  let failure: { error: unknown } | undefined
  for (const source of sources) {
    try {
      readers.push(Reader.from(source))
    } catch (error) {
      failure ??= { error }
    }
  }
  if (failure === undefined) return readers
  for (const reader of readers) reader.close().catch(ignore)
  throw failure.error
}

function multiFeed(parts: Reader[]): Feed {
  let current = 0
  return {
    async pull(): Promise<Buffer | null> {
      for (let part = parts[current]; part !== undefined; part = parts[++current]) {
        const piece = await part.read()
        if (piece !== null) return piece
      }
      return null
    },
    remaining(): number | undefined {
      let total = 0
      for (const { remaining } of parts.slice(current)) {
        if (remaining === undefined) return undefined
        total += remaining
      }
      return total
    },
    hold(): () => void {
      const holds = parts.map((part) => readerStateOf(part).hold())
      return () => {
        for (const letGo of holds) letGo()
      }
    },
    streamFailed: (error, heard) => parts.some((part) => readerStateOf(part).feed.streamFailed?.(error, heard)),
    release: () => Promise.all(parts.map((part) => part.close())),
  }
}
