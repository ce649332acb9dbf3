import type { ReaderState } from '../feeds/reader-state.js'
import { charsetFor, isWideCharset, readingOf } from '../text/charset.js'
import { charsetLabel } from '../text/media-type.js'
import { type Charset, findMark, mayStartMark } from '../text/unicode.js'
import { HEAD, mayBeWrongKind, refuseWrongKind } from '../text/wrong-kind.js'

/** Enough text to tell UTF-8 from a wide charset, or from another that the `charset` option names. */
export const SAMPLE = 256

/**
 * The charset of a reader's text. It consumes a byte-order mark if there is one, and keeps its answer, as a mark is
 * seen only once. It waits for more than one byte only while those so far leave a doubt.
 */
export async function detectCharset(state: ReaderState, asJson: boolean): Promise<Charset> {
  const { window, position } = state
  if (position > 0 && state.charset !== undefined) return state.charset
  await state.fill(1)
  if (position === 0 && mayStartMark(window.buffer[window.at])) {
    await state.fill(4)
    const mark = findMark(window.view(4))
    state.advance(mark?.bytes.length ?? 0)
    state.charset = mark?.charset
    if (mark !== undefined) return mark.charset
  }

  const labels = state.feed.text ?? { type: undefined }
  const [label, reading] = [charsetLabel(labels.type), readingOf(labels, asJson)]
  if (label === undefined && isWideCharset(reading.fallback)) await state.fill(SAMPLE)
  const charset = charsetFor(label, window.view(SAMPLE), reading)
  if (position === 0 && charset.newline.length === 1) {
    while (mayBeWrongKind(window.view(HEAD)) && (await state.fill(window.length + 1)));
    refuseWrongKind(window.view(HEAD), charset, asJson)
  }
  state.charset = charset
  return charset
}
