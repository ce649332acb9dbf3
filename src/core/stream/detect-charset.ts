import { isAscii, isUtf8 } from 'node:buffer'
import { EMPTY } from '../bytes.js'
import { charsetFor, isWideCharset, type Labels, readingOf } from '../text/charset.js'
import { charsetLabel } from '../text/media-type.js'
import { type Charset, findMark, LONGEST_MARK, mayStartMark, UTF8, wholeUtf8 } from '../text/unicode.js'
import { HEAD, mayBeWrongKind, refuseWrongKind } from '../text/wrong-kind.js'
import type { ReaderState } from './reader-state.js'

/** How far a stream looks ahead, and for how many milliseconds, before it settles for what it has seen. */
export const LOOK_AHEAD: number = 64 * 1024
export const LOOK_TIME = 100

/** UTF-8 that was chosen over a wide charset, which a later NUL would have chosen. */
const UTF8_WITHOUT_NUL: Charset = {
  ...UTF8,
  decode: (bytes) => (bytes.includes(0) ? bytes.indexOf(0) : UTF8.decode(bytes)),
}

/**
 * The charset of a reader's text, which is that of its body however the reader came to its position. It consumes a
 * byte-order mark at the reader's start. It waits for more than one byte only while those so far leave a doubt.
 */
export async function detectCharset(state: ReaderState, asJson: boolean): Promise<Charset> {
  const { window, position } = state
  if (position > 0 && state.origin.charset !== undefined) return state.origin.charset
  if (!(await state.fill(1))) return state.origin.charset ?? charsetOfNothing(state.origin.settings, asJson)
  if (position === 0 && mayStartMark(window.buffer[window.at])) {
    await state.fill(LONGEST_MARK)
    const mark = findMark(window.view(LONGEST_MARK))
    if (mark !== undefined) {
      // From `take`, this may be a file inside another body, whose charset its mark must not change.
      state.origin = state.origin.relabelled()
      state.advance(mark.bytes.length)
      return state.origin.settle(mark.charset)
    }
  }
  return state.origin.settle(state.origin.charset ?? (await findCharset(state, asJson)))
}

/** An unknown label is refused even on an empty text. */
function charsetOfNothing(labels: Labels, asJson: boolean): Charset {
  return charsetFor(charsetLabel(labels.type), EMPTY, readingOf(labels, asJson))
}

async function findCharset(state: ReaderState, asJson: boolean): Promise<Charset> {
  const { window, origin } = state
  const label = charsetLabel(origin.settings.type)
  const reading = readingOf(origin.settings, asJson)
  const doubtedLabel = reading.doubtsLabel ? label : undefined
  const otherwise = label === undefined ? reading.fallback : doubtedLabel
  const firstBytes = await origin.firstBytes(otherwise === undefined ? LONGEST_MARK : LOOK_AHEAD)
  const mark = findMark(firstBytes)
  if (mark !== undefined) return mark.charset

  const mayBeWide = isWideCharset(otherwise)
  const opensAsUtf8 = isUtf8(firstBytes.subarray(0, wholeUtf8(firstBytes))) && !(mayBeWide && firstBytes.includes(0))
  const isPlain = mayBeWide && opensAsUtf8 && (await looksLikeUtf8(state, 0, true))
  // The opening tells the byte order, unless it is the bytes ahead that have ruled out UTF-8.
  const head = firstBytes.length === 0 || (mayBeWide && opensAsUtf8) ? window.view(LOOK_AHEAD) : firstBytes
  const charset = isPlain ? UTF8_WITHOUT_NUL : charsetFor(label, head, reading)
  if (state.position === 0 && charset.newline.length === 1) {
    while (mayBeWrongKind(window.view(HEAD)) && (await state.fill(window.length + 1)));
    refuseWrongKind(window.view(HEAD), charset, asJson)
  }
  return isUndecided(charset) && !opensAsUtf8 ? (charset.otherwise as Charset) : charset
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
  return state.origin.settle((await looksLikeUtf8(state, from)) ? UTF8 : otherwise)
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
