import type { Row } from '../errors/errors.js'
import { type Charset, invalidText, UTF8, wholeUtf8 } from '../text/unicode.js'
import { asciiLength, chooseCharset, detectCharset } from './detect-charset.js'
import type { ReaderState } from './reader-state.js'

const PIECE = 64 * 1024
/** No character, and no escape of ISO-2022-JP, is longer. */
const LONGEST_CHARACTER = 4
const ESC = 0x1b

/** Whether each byte of ASCII in this charset is that character, and never a part of another. */
export function keepsAscii(charset: Charset): boolean {
  return charset.name === UTF8.name || (charset.otherwise ?? charset).isSingleByte === true
}

/** Decodes a reader's text piece by piece, in whole characters. Call it only inside that reader's `run`. */
export class TextPieces {
  private readonly state: ReaderState
  private readonly row: () => Row | undefined
  private charset: Charset | undefined
  /** In a charset with states, the escape that is in force. */
  private escape = Buffer.alloc(0)

  constructor(state: ReaderState, charset?: Charset, row: () => Row | undefined = () => undefined) {
    this.state = state
    this.charset = charset
    this.row = row
  }

  /** Some text, or `null` at the end. */
  async next(): Promise<string | null> {
    const { state } = this
    const { window } = state
    this.charset ??= await detectCharset(state, false)
    await state.pace()
    while (await state.fill(1)) {
      if (this.charset.otherwise !== undefined) {
        const ascii = asciiLength(window.view(PIECE))
        if (ascii > 0) return state.consume(ascii).toString('latin1')
        this.charset = await chooseCharset(state, this.charset, 0)
      }
      const bytes = window.view(PIECE)
      const text = this.decodeStart(this.charset, bytes)
      if (text) return text
      if (text === '') continue
      const isShort = bytes.length < 2 * LONGEST_CHARACTER
      if (isShort && (await state.fill(bytes.length + 1))) continue
      throw invalidText(this.charset, state.position, this.row(), isShort && wholeUtf8(bytes) === 0)
    }
    return null
  }

  /** Consumes the characters at the start of `bytes` that are whole and valid, if there are any. */
  private decodeStart(charset: Charset, bytes: Buffer): string | undefined {
    const lead = bytes[0] === ESC ? Buffer.alloc(0) : this.escape
    for (let length = charset === UTF8 ? wholeUtf8(bytes) : bytes.length; length > 0; ) {
      const taken = bytes.subarray(0, length)
      const text = charset.decode(lead.length > 0 ? Buffer.concat([lead, taken]) : taken)
      if (typeof text === 'string') {
        const last = charset.isStateful ? taken.lastIndexOf(ESC) : -1
        if (last !== -1) this.escape = Buffer.from(taken.subarray(last, last + 3))
        this.state.advance(length)
        return text
      }
      // The offset of a fault in a legacy charset can be a few bytes out.
      length = Math.min(length - 1, text + LONGEST_CHARACTER)
    }
    return undefined
  }
}
