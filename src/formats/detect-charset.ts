import { isAscii, isUtf8 } from 'node:buffer'
import type { ReaderState } from '../feeds/reader-state.js'
import { charsetFor, isWideCharset, readingOf } from '../text/charset.js'
import { charsetLabel } from '../text/media-type.js'
import { type Charset, findMark, mayStartMark, UTF8, wholeUtf8 } from '../text/unicode.js'
import { HEAD, mayBeWrongKind, refuseWrongKind } from '../text/wrong-kind.js'

/** How far a stream looks ahead, and for how many milliseconds, before it settles for what it has seen. */
export const LOOK_AHEAD: number = 64 * 1024
export const LOOK_TIME = 100

/** UTF-8 that was chosen over a wide charset, which a later NUL would have chosen. */
const UTF8_WITHOUT_NUL: Charset = {
  ...UTF8,
  decode: (bytes) => (bytes.includes(0) ? bytes.indexOf(0) : UTF8.decode(bytes)),
}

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
  const mayBeWide = isWideCharset(label === undefined ? reading.fallback : reading.doubtsLabel ? label : undefined)
  const isPlain = mayBeWide && (await looksLikeUtf8(state, 0, true))
  const charset = isPlain ? UTF8_WITHOUT_NUL : charsetFor(label, window.view(LOOK_AHEAD), reading)
  if (position === 0 && charset.newline.length === 1) {
    while (mayBeWrongKind(window.view(HEAD)) && (await state.fill(window.length + 1)));
    refuseWrongKind(window.view(HEAD), charset, asJson)
  }
  state.charset = charset
  return charset
}

/** Whether the text is yet to choose between UTF-8 and another charset, and will do so once for all its lines. */
export function isUndecided({ otherwise, judgesEach }: Charset): boolean {
  return otherwise !== undefined && !judgesEach
}

/** How many bytes at the start of `bytes` are ASCII, and so need no choice. */
export function asciiLength(bytes: Buffer): number {
  return isAscii(bytes) ? bytes.length : bytes.findIndex((byte) => byte >= 0x80)
}

/** Makes that choice. `from` is where the window has its first byte that is not ASCII. */
export async function chooseCharset(state: ReaderState, { otherwise = UTF8 }: Charset, from: number): Promise<Charset> {
  state.charset = (await looksLikeUtf8(state, from)) ? UTF8 : otherwise
  return state.charset
}

/** Bytes that are no UTF-8 settle it for good. Any others are evidence, and more of it is worth a short wait. */
async function looksLikeUtf8(state: ReaderState, from: number, refusesNul = false): Promise<boolean> {
  const { window } = state
  const deadline = performance.now() + LOOK_TIME
  for (let checked = from, more: boolean | undefined = true; ; ) {
    const sample = window.view(from + LOOK_AHEAD).subarray(checked)
    const whole = more === false ? sample.length : wholeUtf8(sample)
    if (!isUtf8(sample.subarray(0, whole)) || (refusesNul && sample.includes(0))) return false
    checked += whole
    if (!more || window.length >= from + LOOK_AHEAD) return true
    // Less than one character of the wider charset is no evidence, and is no line either.
    const isEnough = checked - from >= 2
    more = await (isEnough
      ? state.fillWithin(window.length + 1, Math.max(0, deadline - performance.now()))
      : state.fill(window.length + 1))
    if (isEnough && performance.now() > deadline && more) more = undefined
  }
}
