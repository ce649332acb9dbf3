import { isUtf8 } from 'node:buffer'
import type { Part } from '../errors.js'
import type { Feed } from '../feeds/feed.js'
import type { ReaderState } from '../feeds/reader-state.js'
import { type Charset, invalidText, UTF8, wholeUtf8 } from '../text/unicode.js'
import { SAMPLE } from './detect-charset.js'

const PIECE = 64 * 1024
/** No character, and no escape of ISO-2022-JP, is longer. */
const LONGEST = 4
const ESCAPE = 0x1b

/** Whether each byte of ASCII in this charset is that character, and never a part of another. */
export function keepsAscii(charset: Charset): boolean {
  return charset === UTF8 || (charset.otherwise ?? charset).isSingleByte === true
}

/** A reader's text as UTF-8, a piece at a time. It is for use inside one of that reader's own calls. */
export class Utf8Feed implements Feed {
  private readonly state: ReaderState
  private readonly part: () => Part | undefined
  private charset: Charset
  /** In a charset with states, the escape that is in force. */
  private escape = Buffer.alloc(0)

  constructor(state: ReaderState, charset: Charset, part: () => Part | undefined) {
    this.state = state
    this.charset = charset
    this.part = part
  }

  async pull(): Promise<Buffer | null> {
    const { state } = this
    const { window } = state
    if (!(await state.fill(1))) return null
    const { otherwise } = this.charset
    // Here items cannot be told apart before the charset is known, so the first text that is not ASCII decides for all.
    if (otherwise !== undefined) {
      const ascii = window.view(PIECE).findIndex((byte) => byte >= 0x80)
      if (ascii !== 0) return state.consume(ascii === -1 ? PIECE : ascii)
      await state.fill(SAMPLE)
      const sample = window.view(SAMPLE)
      this.charset = isUtf8(sample.subarray(0, wholeUtf8(sample))) ? UTF8 : otherwise
    }
    for (;;) {
      const bytes = window.view(PIECE)
      const text = this.decodeStart(bytes)
      if (text !== undefined) return Buffer.from(text)
      const mayBeCut = bytes.length < 2 * LONGEST && (await state.fill(bytes.length + 1))
      if (!mayBeCut) throw invalidText(this.charset, state.position, this.part())
    }
  }

  /** Consumes the characters at the start of `bytes` that are whole and valid, if there are any. */
  private decodeStart(bytes: Buffer): string | undefined {
    const lead = bytes[0] === ESCAPE ? Buffer.alloc(0) : this.escape
    for (let length = bytes.length; length > 0; ) {
      const taken = bytes.subarray(0, length)
      const text = this.charset.decode(lead.length > 0 ? Buffer.concat([lead, taken]) : taken)
      if (typeof text === 'string') {
        const last = this.charset.isStateful ? taken.lastIndexOf(ESCAPE) : -1
        if (last !== -1) this.escape = Buffer.from(taken.subarray(last, last + 3))
        this.state.advance(length)
        return text
      }
      // The offset of a fault in a legacy charset can be a few bytes out.
      length = Math.min(length - 1, text + LONGEST)
    }
    return undefined
  }
}
