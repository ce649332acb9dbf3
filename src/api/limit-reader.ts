import { parseSize, type Size } from '../core/arguments.js'
import { LimitFeed } from '../core/limit/limit-feed.js'
import { Reader, readerStateOf, type Source } from './reader.js'

/**
 * Gives the first `limit` bytes of a source. If there are more, it then fails with `BODY_TOO_LARGE`.
 * @example await new LimitReader('too long', 3).readAll() // BODY_TOO_LARGE
 */
export class LimitReader extends Reader {
  constructor(source: Source, limit: Size) {
    const settings = { limit: parseSize(limit, 'limit') }
    super(new LimitFeed(readerStateOf(Reader.from(source)), settings))
  }
}
