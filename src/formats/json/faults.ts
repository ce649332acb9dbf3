import {
  type BodyError,
  bodyError,
  type MessageParts,
  messagePartsOf,
  type Row,
  reworded,
} from '../../core/errors/errors.js'
import { COUNTED_CHARACTERS } from '../../core/text/unicode.js'
import { UNMARKED_UTF16 } from '../../core/text/wrong-kind.js'
import { JsonScanner, Stop } from './scanner.js'

// V8's messages quote the input, and often give no place. So a fault is found again, and told in the package's words.

/** A line and a column, both from 1, after some text. */
export class TextPlace {
  line = 1
  column = 1

  advance(text: string): this {
    let lineStart = -1
    for (let at = text.indexOf('\n'); at !== -1; at = text.indexOf('\n', at + 1)) {
      this.line++
      lineStart = at
    }
    this.column = lineStart === -1 ? this.column + text.length : text.length - lineStart
    return this
  }
}

/** What a fault looks like, and what to do about it. */
type Explanation = readonly [reason: string, advice: string]

const ENDS_EARLY: Explanation = ['it ends before its value does', 'Send all of it']
const SPREAD: Explanation = [
  'it looks like one JSON array or object that is spread over lines',
  'Send NDJSON, with one value on each line',
]

/** `byte` is `undefined` at the end. */
function explain(scanner: JsonScanner, byte: number | undefined, line: number | undefined): Explanation | undefined {
  if (byte === undefined) return line === 1 ? SPREAD : ENDS_EARLY
  const character = String.fromCharCode(byte)
  if (byte === 0 && scanner.position < 2) return [`it looks like ${UNMARKED_UTF16.kind}`, UNMARKED_UTF16.advice]
  if (scanner.isInString)
    return byte < 0x20 ? ['a string has a line end or a control character', 'Escape it'] : undefined
  if (scanner.closesAfterComma(byte)) return ['it has a trailing comma', 'Remove the comma before that bracket']
  if (character === '/') return ['it looks like a comment', 'Remove it']
  if (character === "'") return ['it has a single quote', 'Use double quotes']
  if (/[NI]/.test(character) && scanner.depth > 0)
    return ['it looks like NaN, None or Infinity, which JSON lacks', 'Send null or a string']
  if (character === '`') return ['it looks like a Markdown fence', 'Send only the JSON inside it']
  if (character === '<' && scanner.position === 0) return ['it looks like XML or HTML', 'Send JSON']
  if (!scanner.isComplete || scanner.isInToken || !/[[{"\dtfn-]/.test(character)) return undefined
  if (line !== undefined) return ['it has a second value', 'Put each on a line of its own']
  return [
    'a second value follows the first, as in NDJSON',
    'Send one, such as an array, as ndjson() is not in use here',
  ]
}

/** The error for the place where `scanner` has stopped. */
export function syntaxError(scanner: JsonScanner, byte: number | undefined, place: TextPlace, row?: Row): BodyError {
  const { line, column } = { ...place, ...row }
  const isLine = row !== undefined && 'line' in row
  const where = isLine ? `column ${column}` : `line ${line}, column ${column}`
  const explanation = explain(scanner, byte, isLine ? line : undefined)
  const messageParts: MessageParts = {
    subject: isLine ? row : undefined,
    fault: `is not valid JSON at ${where}${explanation === undefined ? '' : `: ${explanation[0]}`}`,
    advice: explanation?.[1] ?? 'Correct its syntax',
    namesCause: explanation !== undefined && explanation !== ENDS_EARLY,
  }
  return bodyError('BODY_INVALID_JSON', messageParts, { ...row, line, column })
}

/** The error for a whole text that `JSON.parse` has refused. */
export function findSyntaxError(text: string, row: Row | undefined): BodyError {
  if (text === '')
    return bodyError('BODY_INVALID_JSON', { subject: row, fault: 'is empty', advice: 'Send a JSON value' })
  const bytes = Buffer.from(text)
  const scanner = new JsonScanner()
  scanner.watchedDepth = -1
  const byte = scanner.scan(bytes, 0, bytes.length) === Stop.fault ? bytes[scanner.position] : undefined
  const before = bytes.toString('utf8', 0, scanner.position)
  // Old Macs end their lines with a lone CR.
  const place = new TextPlace().advance(row || text.includes('\n') ? before : before.replaceAll('\r', '\n'))
  const error = syntaxError(scanner, byte, place, row)
  const mayBeMiscounted = byte === undefined && !namesCause(error) && bytes.length > text.length
  if (!mayBeMiscounted) return error
  const [, advice] = ENDS_EARLY
  return reworded(error, {
    advice: `${advice}. It may be that ${COUNTED_CHARACTERS}`,
    adviceInPart: advice,
    namesCause: true,
  })
}

/** Whether an error says more than that the JSON is bad or ends early. */
export function namesCause(error: BodyError): boolean {
  return messagePartsOf(error)?.namesCause === true
}

export function poisonError(row: Row | undefined): BodyError {
  const fault = 'has a __proto__ or constructor.prototype key, which is forbidden'
  return bodyError('BODY_INVALID_JSON', { subject: row, fault, advice: 'Remove it' })
}
