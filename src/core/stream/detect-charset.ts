import { isAscii, isUtf8 } from 'node:buffer'
import { EMPTY } from '../bytes.js'
import { charsetFor, isWideCharset, type Labels, readingOf } from '../text/charset.js'
import { charsetLabel } from '../text/media-type.js'
import { type Charset, findMark, LONGEST_MARK, mayStartMark, UTF8, wholeUtf8 } from '../text/unicode.js'
import { HEAD, mayBeWrongKind, refuseWrongKind } from '../text/wrong-kind.js'
import { isInDeclaration, isXmlType, LONGEST_DECLARATION } from '../text/xml-declaration.js'
import type { ReaderState } from './reader-state.js'

/** To detect a charset, a reader looks ahead this many bytes, and waits at most `LOOK_TIME` milliseconds for them. */
export const LOOK_AHEAD: number = 64 * 1024
export const LOOK_TIME = 100

/**
 * Used when a text labelled UTF-16 or UTF-32 looks like UTF-8. A later NUL shows that this was wrong, and is an error.
 */
const UTF8_WITHOUT_NUL: Charset = {
  ...UTF8,
  decode: (bytes) => (bytes.includes(0) ? bytes.indexOf(0) : UTF8.decode(bytes)),
}

/**
 * Detects the charset of a reader's text, and skips a byte-order mark at the reader's start. A reader that has moved
 * gets the charset of its whole body. It waits for more bytes only while those so far leave a doubt.
 */
export async function detectCharset(state: ReaderState, asJson: boolean): Promise<Charset> {
  const { window, position } = state
  if (position > 0 && state.origin.charset !== undefined) return state.origin.charset
  if (!(await state.fill(1))) return state.origin.charset ?? charsetOfNothing(state.origin.settings, asJson)
  if (position === 0 && mayStartMark(window.buffer[window.at])) {
    await state.fill(LONGEST_MARK)
    const mark = findMark(window.view(LONGEST_MARK))
    if (mark !== undefined) {
      // After `take`, this may be a file inside a larger body. Its mark must not change the charset of that body.
      state.origin = state.origin.relabelled()
      state.advance(mark.bytes.length)
      return state.origin.settle(mark.charset)
    }
  }
  return state.origin.settle(state.origin.charset ?? (await findCharset(state, asJson)))
}

/** An unknown label is refused even on an empty text. */
function charsetOfNothing(labels: Labels, asJson: boolean): Charset {
  return charsetFor(charsetLabel(labels.type), EMPTY, readingOf(labels, asJson, EMPTY))
}

/** The start of an XML text, up to the end of its declaration if it has one. */
async function xmlDeclaration(state: ReaderState): Promise<Buffer> {
  const { window } = state
  if (state.position > 0) return state.origin.firstBytes(LONGEST_DECLARATION)
  while (isInDeclaration(window.view(LONGEST_DECLARATION)) && (await state.fill(window.length + 1)));
  return window.view(LONGEST_DECLARATION)
}

async function findCharset(state: ReaderState, asJson: boolean): Promise<Charset> {
  const { window, origin } = state
  const label = charsetLabel(origin.settings.type)
  const isXml = label === undefined && isXmlType(origin.settings.type)
  const reading = readingOf(origin.settings, asJson, isXml ? await xmlDeclaration(state) : EMPTY)
  const doubtedLabel = reading.doubtsLabel ? label : undefined
  const otherwise = label === undefined ? reading.fallback : doubtedLabel
  const firstBytes = await origin.firstBytes(otherwise === undefined ? LONGEST_MARK : LOOK_AHEAD)
  const mark = findMark(firstBytes)
  if (mark !== undefined) return mark.charset

  const mayBeWide = isWideCharset(otherwise)
  const opensAsUtf8 = isUtf8(firstBytes.subarray(0, wholeUtf8(firstBytes))) && !(mayBeWide && firstBytes.includes(0))
  const isPlain = mayBeWide && opensAsUtf8 && (await looksLikeUtf8(state, 0, true))
  // The body's first bytes show the byte order, unless it was later bytes that ruled out UTF-8.
  const head = firstBytes.length === 0 || (mayBeWide && opensAsUtf8) ? window.view(LOOK_AHEAD) : firstBytes
  const charset = isPlain ? UTF8_WITHOUT_NUL : charsetFor(label, head, reading)
  if (state.position === 0 && charset.newline.length === 1) {
    while (mayBeWrongKind(window.view(HEAD)) && (await state.fill(window.length + 1)));
    refuseWrongKind(window.view(HEAD), charset, asJson)
  }
  return isUndecided(charset) && !opensAsUtf8 ? (charset.otherwise as Charset) : charset
}

/** True for a text that may be UTF-8 or the fallback charset, and has had only ASCII so far. */
export function isUndecided({ otherwise, judgesEach }: Charset): boolean {
  return otherwise !== undefined && !judgesEach
}

/** How many bytes at the start of `bytes` are ASCII, and so need no choice. */
export function asciiLength(bytes: Buffer): number {
  return isAscii(bytes) ? bytes.length : bytes.findIndex((byte) => byte >= 0x80)
}

/**
 * Chooses between UTF-8 and the fallback charset. `from` is the offset of the window's first byte that is not ASCII.
 */
export async function chooseCharset(state: ReaderState, { otherwise = UTF8 }: Charset, from: number): Promise<Charset> {
  return state.origin.settle((await looksLikeUtf8(state, from)) ? UTF8 : otherwise)
}

/** False as soon as a byte is not valid UTF-8. It waits briefly for more bytes, as a few can be valid by chance. */
async function looksLikeUtf8(state: ReaderState, from: number, refusesNul = false): Promise<boolean> {
  const { window } = state
  const deadline = performance.now() + LOOK_TIME
  for (let checked = from, more: boolean | undefined = true; ; ) {
    const sample = window.view(from + LOOK_AHEAD).subarray(checked)
    const whole = more === false ? sample.length : wholeUtf8(sample)
    if (!isUtf8(sample.subarray(0, whole)) || (refusesNul && sample.includes(0))) return false
    checked += whole
    if (!more || window.length >= from + LOOK_AHEAD) return true
    // One byte proves nothing about UTF-16, and cannot be a whole line of it, so the wait for a second has no timeout.
    const isEnough = checked - from >= 2
    more = await (isEnough
      ? state.fillWithin(window.length + 1, Math.max(0, deadline - performance.now()))
      : state.fill(window.length + 1))
    if (isEnough && performance.now() > deadline && more) more = undefined
  }
}
