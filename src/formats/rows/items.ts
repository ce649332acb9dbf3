import { andThen, type Eventually } from '../../core/bytes.js'
import { BodyError, type Row, tooLarge } from '../../core/errors/errors.js'
import type { JsonSettings } from '../../core/format-settings.js'
import {
  asciiLength,
  chooseCharset,
  detectCharset,
  isUndecided,
  LOOK_AHEAD,
  LOOK_TIME,
} from '../../core/stream/detect-charset.js'
import { END } from '../../core/stream/iterate.js'
import type { BodyText } from '../../core/stream/origin.js'
import { ReaderState } from '../../core/stream/reader-state.js'
import { keepsAscii, TextPieces } from '../../core/stream/text-pieces.js'
import { decodeTogether } from '../../core/text/charset.js'
import { type Charset, decodeStrictly, UTF8, wholeUtf8 } from '../../core/text/unicode.js'
import { ArrayFinder } from '../json/array-finder.js'
import { syntaxError, TextPlace } from '../json/faults.js'
import { parseJson } from '../json/parse.js'
import { stepTo } from '../json/pointer.js'
import { JsonScanner, Stop } from '../json/scanner.js'
import { type Check, DEEPEST, tooDeep } from '../schema/check.js'
import { Aside, type Rows } from './rows.js'

/** The most bytes that are scanned at a time. The items in them go to one `JSON.parse`, and die young. */
const ITEM_BATCH = 32 * 1024
const LONGEST_KEY = 1024 * 1024

export type OnField = (path: string, value: unknown) => unknown

export function itemRows(state: ReaderState, path: string, limit: number, check: Check, onField?: OnField): Rows {
  const items = new ItemScanner(state, path, limit, onField)
  const take = (): Eventually<unknown> => {
    const { ready, given, index } = items
    if (given === ready.length) return andThen(items.scanMore(), (more) => (more ? take() : END))
    items.given++
    const item = ready[given]
    if (item instanceof BodyError) throw item
    return item instanceof Aside ? item : check(item, { index: index - ready.length + given })
  }
  const pass = ({ code, index }: BodyError): boolean =>
    code === 'BODY_INVALID_VALUE' && index === items.index - items.ready.length + items.given - 1
  return { step: take, pass, text: () => items.textOf(items.given - 1) }
}

/** The scanner checks every byte, and finds where items end. Only an item or a key that is not yet whole is kept. */
class ItemScanner {
  /** The items that have been parsed, how many of them have been given, and the index of the one after them. */
  ready: unknown[] = []
  given = 0
  index = 0
  private state: ReaderState
  private charset: Charset | undefined = undefined
  private readonly limit: number
  /** `state` may become a reader of the same text as UTF-8, which has no rules. */
  private readonly bodyText: BodyText
  private readonly scanner = new JsonScanner()
  private readonly finder: ArrayFinder
  /** The line and column of the window's start, and its position as the scanner counts. */
  private readonly place = new TextPlace()
  private consumed = 0
  private leftAt: number | undefined = undefined
  /** The scanner's depth inside the array, and 0 outside it. */
  private arrayDepth = 0
  /** The bytes of the items that are ready, and where each starts and ends as the scanner counts. */
  private batch: { bytes: Buffer; bounds: number[] } | undefined = undefined
  private readonly onField: OnField | undefined
  /** The member beside the path whose value is being scanned, for `onField`. */
  private field: { parent: string; key: string; depth: number } | undefined = undefined
  /** It is thrown once the items before it have been given. */
  private failure: { error: unknown } | undefined = undefined

  constructor(state: ReaderState, path: string, limit: number, onField: OnField | undefined) {
    this.onField = onField
    this.state = state
    this.limit = limit
    this.bodyText = state.origin.text
    this.finder = new ArrayFinder(this.scanner, path, this.rules)
    this.scanner.deepest = DEEPEST
  }

  /** Scans until some items are ready. False at the end of a valid document. */
  async scanMore(): Promise<boolean> {
    this.charset ??= await this.begin()
    const { state, scanner } = this
    if (state.position !== (this.leftAt ?? state.position))
      throw new Error('A reader was moved during its items() loop')
    this.ready = []
    this.given = 0
    while (this.ready.length === 0) {
      if (this.failure !== undefined) throw this.failure.error
      await state.pace()
      const scanned = scanner.position - this.consumed
      if (this.finder.missedAt !== undefined) await this.refuseSoon(this.finder.missedAt, scanned)
      if (!(await state.fill(scanned + 1))) return this.end()
      let count = Math.min(state.window.length - scanned, ITEM_BATCH)
      if (isUndecided(this.charset)) {
        count = asciiLength(state.window.view(scanned + count).subarray(scanned))
        if (count === 0) this.charset = await chooseCharset(state, this.charset, scanned)
      }
      const end = scanner.position + count
      try {
        if (this.arrayDepth > 0) this.scanInside(end)
        else if (this.field !== undefined) this.scanField(this.field, end)
        else this.scanOutside(end)
      } catch (error) {
        this.failure = { error }
      }
    }
    this.leftAt = state.position
    return true
  }

  /** The text of one of the items that are ready. */
  textOf(item: number): string {
    const { bytes, bounds } = this.batch as { bytes: Buffer; bounds: number[] }
    const [start, end] = bounds.slice(2 * item, 2 * item + 2).map((position) => position - (bounds[0] as number))
    return decodeStrictly(this.charset as Charset, bytes.subarray(start, end), { start: 0 })
  }

  /** A short look further may find a better reason, such as that the body is NDJSON, or the same key again. */
  private async refuseSoon(missedAt: number, scanned: number): Promise<void> {
    const { isInKey, start, position } = this.scanner
    const isFar = (isInKey ? start : position) - missedAt > LOOK_AHEAD
    if (!isFar && (await this.state.fillWithin(scanned + 1, LOOK_TIME)) !== undefined) return
    throw this.finder.notFound()
  }

  private async begin(): Promise<Charset> {
    const charset = await detectCharset(this.state, true)
    if (keepsAscii(charset)) return charset
    const pieces = new TextPieces(this.state, charset, () => this.row)
    const pull = (): Promise<Buffer | null> => pieces.next().then((text) => (text === null ? null : Buffer.from(text)))
    this.state = new ReaderState({ origin: undefined, pull }, false)
    return UTF8
  }

  private get rules(): JsonSettings {
    return this.bodyText.settings.json
  }

  private get row(): Row | undefined {
    return this.arrayDepth > 0 ? { index: this.index } : undefined
  }

  private scan(end: number): Stop {
    const { buffer, at } = this.state.window
    return this.scanner.scan(buffer, this.consumed - at, end)
  }

  private scanOutside(end: number): void {
    const { scanner, finder } = this
    let key = ''
    const readKey = (): string => {
      this.consume(scanner.start)
      key = JSON.parse(this.consume(scanner.position))
      return key
    }
    let stop = this.scan(end)
    for (; stop !== Stop.fault && scanner.depth <= DEEPEST; stop = this.scan(end)) {
      if ((stop === Stop.key || scanner.isInKey) && scanner.position - scanner.start > LONGEST_KEY) {
        throw tooLarge(LONGEST_KEY, LONGEST_KEY + 1, 'A key', 'Send a shorter one')
      }
      if (stop === Stop.key) finder.keyEnded(readKey)
      else if (stop === Stop.value) finder.valueEnded()
      else if (stop === Stop.more || finder.opened()) break
      const parent = stop === Stop.key && this.onField !== undefined ? finder.besideThePath : undefined
      if (parent === undefined) continue
      this.field = { parent, key, depth: scanner.depth }
      scanner.watchedDepth = scanner.depth
      return
    }
    this.throwIfStuck(stop)
    if (scanner.depth === 0 && scanner.isInToken) finder.missedAt ??= scanner.start
    const scanned = this.state.window.view(scanner.position - this.consumed)
    this.consume(scanner.isInKey ? scanner.start : this.consumed + wholeUtf8(scanned))
    if (stop !== Stop.open) return
    this.arrayDepth = scanner.depth
    scanner.watchedDepth = scanner.depth
  }

  private scanField({ parent, key, depth }: { parent: string; key: string; depth: number }, end: number): void {
    const { scanner, limit } = this
    const stop = this.scan(end)
    const isInValue = stop === Stop.value || scanner.depth > depth || scanner.isInToken
    if (isInValue && scanner.position - scanner.start > limit)
      throw tooLarge(limit, limit + 1, 'A value beside the array')
    this.throwIfStuck(stop)
    this.consume(isInValue ? scanner.start : scanner.position)
    if (stop !== Stop.value) return
    // With its key, as `constructor` is poisoned only by what its value holds. A poisoned member may be removed.
    const member = parseJson(`{${JSON.stringify(key)}:${this.consume(scanner.position)}}`, this.rules) as object
    this.ready = Object.values(member).map((value) => new Aside(() => this.onField?.(parent + stepTo(key), value)))
    this.field = undefined
    scanner.watchedDepth = Infinity
    this.finder.valueEnded()
  }

  private scanInside(end: number): void {
    const { scanner, arrayDepth, limit } = this
    // The start and the end of each item in turn.
    const bounds: number[] = []
    let stop = this.scan(end)
    for (; stop === Stop.open || stop === Stop.value; stop = this.scan(end)) {
      if (scanner.depth < arrayDepth || scanner.depth > DEEPEST || scanner.position - scanner.start > limit) break
      if (stop === Stop.value) bounds.push(scanner.start, scanner.position)
    }
    if (bounds.length > 0) this.parse(bounds)

    const hasClosed = scanner.depth < arrayDepth
    const isInItem = !hasClosed && (stop === Stop.value || scanner.depth > arrayDepth || scanner.isInToken)
    if (isInItem && scanner.position - scanner.start > limit) {
      throw tooLarge(limit, limit + 1, this.row, 'Send smaller items')
    }
    this.throwIfStuck(stop)
    this.consume(isInItem ? scanner.start : scanner.position)
    if (!hasClosed) return
    this.arrayDepth = 0
    scanner.watchedDepth = Infinity
    this.finder.valueEnded()
  }

  private parse(bounds: number[]): void {
    this.consume(bounds[0] as number)
    this.batch = { bytes: this.state.window.view((bounds.at(-1) as number) - this.consumed), bounds }
    if (this.parseTogether(bounds.at(-1) as number)) return
    // The items could not be parsed as one text: one of them is at fault, or they differ in their charset.
    for (let at = 0; at < bounds.length; at += 2) {
      this.consume(bounds[at] as number)
      const text = this.consume(bounds[at + 1] as number)
      try {
        this.ready.push(parseJson(text, this.rules, this.row))
      } catch (error) {
        // A value that is refused takes its item's turn, as the document around it is sound.
        if ((error as BodyError).code !== 'BODY_INVALID_VALUE') throw error
        this.ready.push(error)
      }
      this.index++
    }
  }

  private parseTogether(end: number): boolean {
    const text = decodeTogether(this.charset as Charset, this.state.window.view(end - this.consumed))
    if (text === undefined) return false
    try {
      this.ready = parseJson(`[${text}]`, this.rules) as unknown[]
    } catch {
      return false
    }
    this.index += this.ready.length
    this.pass(end, text)
    return true
  }

  /** Moves the window's start to `end`, and gives the text on the way, which must fit the charset like all else. */
  private consume(end: number, isLast = false): string {
    const { state } = this
    const bytes = state.window.view(end - this.consumed)
    const text = decodeStrictly(this.charset as Charset, bytes, { start: state.position, row: this.row, isLast })
    this.pass(end, text)
    return text
  }

  private pass(end: number, text: string): void {
    this.place.advance(text)
    this.state.advance(end - this.consumed)
    this.consumed = end
  }

  private throwIfStuck(stop: Stop): void {
    if (this.scanner.depth > DEEPEST) throw tooDeep(this.row)
    if (stop === Stop.fault) throw this.syntaxError()
  }

  private syntaxError(isLast = false): BodyError {
    this.consume(this.scanner.position, isLast)
    return syntaxError(this.scanner, this.state.window.view(1)[0], this.place, this.row)
  }

  private end(): false {
    if (!this.scanner.isComplete) throw this.syntaxError(true)
    if (!this.finder.isFound) throw this.finder.notFound()
    return false
  }
}
