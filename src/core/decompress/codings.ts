import { type BodyError, bodyError, DECOMPRESSED, quoted } from '../errors/errors.js'
import { LimitFeed } from '../limit/limit-feed.js'
import { ReaderState } from '../stream/reader-state.js'
import { isCharsetName } from '../text/charset.js'
import { DecodeFeed, SUPPORTED_CODINGS } from './decoder.js'

const MOST_STACKED = 2

/** Looking up a charset is slow, so only this many names of one header are tried as charsets. */
const MOST_CHARSETS = 4

/** Some senders wrongly put a charset, or an e-mail encoding such as `8bit`, in Content-Encoding. Those are ignored. */
function namesNoCompression(name: string, index: number): boolean {
  if (SUPPORTED_CODINGS.includes(name)) return false
  return /^(?:|identity|none|binary|[78]bit)$/.test(name) || (index < MOST_CHARSETS && isCharsetName(name))
}

/** The codings in a Content-Encoding, in the order they were applied. */
export function listCodings(header: string | undefined): string[] {
  return (header?.toLowerCase().split(',') ?? [])
    .map((name) => name.trim().replace(/^x-gzip$/, 'gzip'))
    .filter((name, index) => !namesNoCompression(name, index))
}

/** Undoes `codings`. The limit binds after each one, so no layer can expand past it. */
export function decodeContent(
  source: ReaderState,
  codings: string[],
  settings: { readonly limit: number },
): ReaderState {
  const refusal = unsupported(codings)
  if (refusal !== undefined) {
    return new ReaderState({ origin: undefined, pull: () => Promise.reject(refusal), release: () => source.close() })
  }
  let reader = source
  for (const coding of codings.toReversed()) {
    const decoded = new ReaderState(new DecodeFeed(reader, coding))
    reader = new ReaderState(new LimitFeed(decoded, settings, DECOMPRESSED))
  }
  return reader
}

function unsupported(codings: string[]): BodyError | undefined {
  const unknown = codings.find((coding) => !SUPPORTED_CODINGS.includes(coding))
  if (unknown === undefined && codings.length <= MOST_STACKED) return undefined
  const supported = SUPPORTED_CODINGS.join(', ')
  const fault = unknown === undefined ? `has ${codings.length} codings` : `${quoted(unknown)} is not supported`
  const messageParts = { subject: 'Content-Encoding', fault, advice: `Use at most ${MOST_STACKED} of ${supported}` }
  return bodyError('BODY_UNSUPPORTED_ENCODING', messageParts, { headers: { 'accept-encoding': supported } })
}
