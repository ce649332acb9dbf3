// Checks JSON (RFC 8259) a piece at a time, in UTF-8 or any charset of one byte, and builds no values.

/** Why `scan` has returned. */
export const Stop = { more: 0, open: 1, key: 2, value: 3, fault: 4 } as const
export type Stop = (typeof Stop)[keyof typeof Stop]

// What comes next.
const VALUE = 0
const FIRST_VALUE = 1
const KEY = 2
const AT_FIRST_KEY = 3
const COLON = 4
const AFTER_VALUE = 5
const STRING = 6
const ESCAPE = 7
const IN_HEX = 8
const LITERAL = 9
// In a number, by what came last. It may end after the last four.
const MINUS = 10
const POINT = 11
const E = 12
const E_SIGN = 13
const ZERO = 14
const WHOLE = 15
const FRACTION = 16
const EXPONENT = 17
const FAULT = -1

const QUOTE = 0x22
const COMMA = 0x2c
const BACKSLASH = 0x5c
const OPEN_ARRAY = 0x5b
const OPEN_OBJECT = 0x7b
/** Each closing bracket is this far from its opening one. */
const TO_CLOSE = 2

function tableOf(test: (character: string) => boolean): Uint8Array {
  return Uint8Array.from({ length: 256 }, (_, byte) => Number(test(String.fromCharCode(byte))))
}

const IS_SPACE = tableOf((character) => ' \t\r\n'.includes(character))
const IS_PLAIN = tableOf((character) => character >= ' ' && character !== '"' && character !== '\\')
const IS_ESCAPED = tableOf((character) => '"\\/bfnrt'.includes(character))
const IS_HEX = tableOf((character) => /[\da-f]/i.test(character))

/** The state after `byte` in a number, or `AFTER_VALUE` if the number has ended before it. */
function inNumber(state: number, byte: number): number {
  if (byte >= 0x30 && byte <= 0x39) {
    if (state === MINUS) return byte === 0x30 ? ZERO : WHOLE
    if (state === POINT) return FRACTION
    if (state === E || state === E_SIGN) return EXPONENT
    return state === ZERO ? FAULT : state
  }
  if (byte === 0x2e && (state === ZERO || state === WHOLE)) return POINT
  if ((byte | 0x20) === 0x65 && state >= ZERO && state < EXPONENT) return E
  if ((byte === 0x2b || byte === 0x2d) && state === E) return E_SIGN
  return state >= ZERO ? AFTER_VALUE : FAULT
}

export class JsonScanner {
  /** The bytes scanned so far. At a fault, the offset of the byte that is wrong. */
  position = 0
  /** The arrays and objects that are open. */
  depth = 0
  /** What lies inside more of them than this is checked without a stop. At this depth, only a value's end stops. */
  watchedDepth = Infinity
  /** An opening bracket that goes past this depth always stops the scan. */
  deepest = Infinity
  /** Where the last key or value that is watched began. */
  start = 0
  private readonly brackets: number[] = []
  private state = VALUE
  private isKey = false
  /** The literal that is under way, and how many of its letters, or of an escape's digits, are still to come. */
  private literal = ''
  private left = 0

  /** Whether the innermost open bracket is an array's. */
  get isInArray(): boolean {
    return this.brackets[this.depth - 1] === OPEN_ARRAY
  }

  get isInKey(): boolean {
    return this.isKey && this.isInString
  }

  get isInString(): boolean {
    return this.state >= STRING && this.state <= IN_HEX
  }

  /** Whether a string, a number or a literal is under way. */
  get isInToken(): boolean {
    return this.state >= STRING
  }

  /** Whether the bytes so far are one whole document. */
  get isComplete(): boolean {
    return this.depth === 0 && (this.state === AFTER_VALUE || this.state >= ZERO)
  }

  /** Whether `byte`, at a fault, closes an array or an object straight after a comma. */
  closesAfterComma(byte: number): boolean {
    return this.state === (this.isInArray ? VALUE : KEY) && byte - TO_CLOSE === this.brackets[this.depth - 1]
  }

  /** Goes on from `position` to at most `end`. `origin` is the position of `bytes[0]`. */
  scan(bytes: Uint8Array, origin: number, end: number): Stop {
    const { brackets, watchedDepth, deepest } = this
    const last = end - origin
    let { state, depth } = this
    let at = this.position - origin
    let stop: Stop = Stop.more

    while (at < last && stop === Stop.more) {
      let byte = bytes[at] as number
      let next = FAULT
      if (state === STRING) {
        while (IS_PLAIN[byte] === 1 && at + 1 < last) byte = bytes[++at] as number
        if (byte === QUOTE) next = this.isKey ? COLON : AFTER_VALUE
        else if (byte === BACKSLASH) next = ESCAPE
        else if (byte >= 0x20) next = STRING
      } else if (state > STRING) {
        next = state >= MINUS ? inNumber(state, byte) : this.inEscapeOrLiteral(state, byte)
        // The byte that ends a number is no part of it.
        if (next === AFTER_VALUE && state >= MINUS) at--
      } else if (IS_SPACE[byte] === 1) {
        at++
        continue
      } else if (state === COLON) {
        if (byte === 0x3a) next = VALUE
      } else if (byte === COMMA) {
        if (state === AFTER_VALUE && depth > 0) next = brackets[depth - 1] === OPEN_ARRAY ? VALUE : KEY
      } else if ((byte | 0x20) === OPEN_OBJECT + TO_CLOSE) {
        const mayClose = state !== VALUE && state !== KEY && depth > 0 && brackets[depth - 1] === byte - TO_CLOSE
        if (mayClose) next = AFTER_VALUE
        if (mayClose) depth--
      } else if (state !== AFTER_VALUE) {
        if (depth <= watchedDepth) this.start = origin + at
        this.isKey = state >= KEY
        if (byte === QUOTE) next = STRING
        else if (!this.isKey) next = this.beginValue(byte)
        if (next === FIRST_VALUE || next === AT_FIRST_KEY) {
          if (depth < watchedDepth || depth >= deepest) stop = Stop.open
          brackets[depth++] = byte
        }
      }

      if (next === FAULT) {
        stop = Stop.fault
        break
      }
      if (depth <= watchedDepth && (next === AFTER_VALUE || next === COLON))
        stop = next === COLON ? Stop.key : Stop.value
      state = next
      at++
    }
    this.state = state
    this.depth = depth
    this.position = origin + at
    return stop
  }

  private beginValue(byte: number): number {
    if (byte === OPEN_OBJECT) return AT_FIRST_KEY
    if (byte === OPEN_ARRAY) return FIRST_VALUE
    if (byte === 0x2d) return MINUS
    if (byte <= 0x39) return inNumber(MINUS, byte)
    this.literal = byte === 0x74 ? 'true' : byte === 0x66 ? 'false' : 'null'
    this.left = this.literal.length
    return this.inEscapeOrLiteral(LITERAL, byte)
  }

  private inEscapeOrLiteral(state: number, byte: number): number {
    if (state === LITERAL) {
      if (byte !== this.literal.charCodeAt(this.literal.length - this.left)) return FAULT
      return --this.left === 0 ? AFTER_VALUE : LITERAL
    }
    if (state === IN_HEX) {
      if (IS_HEX[byte] === 0) return FAULT
      return --this.left === 0 ? STRING : IN_HEX
    }
    this.left = 4
    if (byte === 0x75) return IN_HEX
    return IS_ESCAPED[byte] === 1 ? STRING : FAULT
  }
}
