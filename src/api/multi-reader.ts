import { ignore } from '../core/bytes.js'
import { JoinedFeed } from '../core/prefix/joined.js'
import { Reader, readerStateOf, type Source } from './reader.js'

/**
 * Its sources, one after another. Each is released as it ends, and closing this reader closes the unread ones.
 * @example await new MultiReader('head;', content).readAll()
 */
export class MultiReader extends Reader {
  constructor(...sources: Source[]) {
    const feed = new JoinedFeed()
    for (const [index, reader] of adaptAll(sources).entries()) {
      feed.add(readerStateOf(reader), typeof sources[index] === 'string')
    }
    super(feed)
  }
}

/** Makes a reader for each source. If one source is bad, it closes the others and throws. */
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
