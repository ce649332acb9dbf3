import { isAscii } from 'node:buffer'
import { type Eventually, ignore } from '../bytes.js'
import { bodyError } from '../errors/errors.js'
import type { Feed } from '../stream/feed.js'
import { type BodyLifetime, type BodyText, DEFAULT_TEXT, Origin, type TextSettings } from '../stream/origin.js'
import type { ReaderState } from '../stream/reader-state.js'
import { charsetFor, readingOf } from '../text/charset.js'
import { charsetLabel } from '../text/media-type.js'
import { type Charset, findMark, LONGEST_MARK, UTF8 } from '../text/unicode.js'

/** One of the joined readers, and what it has given so far. */
interface Member {
  readonly state: ReaderState
  /** A string has no charset label, but is known to be UTF-8. */
  readonly isString: boolean
  release: () => void
  given: number
  isAscii: boolean
  /** Whether its charset differs from that of the joined text. `undefined` until that has been checked. */
  differs: boolean | undefined
}

/** Enough of a text's start to tell UTF-16 from UTF-8. */
const CHARSET_SAMPLE = 256

/** The feed behind `MultiReader`: several readers in turn, read as one body. Each is released as it ends. */
export class JoinedFeed implements Feed, BodyText, BodyLifetime {
  readonly origin: Origin = new Origin(this, this)
  settings: TextSettings = DEFAULT_TEXT
  private readonly members: Member[] = []
  private current = 0
  /** The member that gave the last piece. The joined reader may still have its bytes in its buffer. */
  private lastRead: Member | undefined = undefined
  private holdCount = 0
  private charset: Charset | undefined = undefined

  get isUnopened(): boolean {
    return this.settings === DEFAULT_TEXT && this.members.some(({ state }) => state.origin.text.isUnopened)
  }

  add(state: ReaderState, isString: boolean): void {
    const release = this.holdCount > 0 ? state.hold() : ignore
    this.members.push({ state, isString, release, given: 0, isAscii: true, differs: undefined })
    this.adopt(state.origin.settings)
  }

  async pull(): Promise<Buffer | null> {
    for (let member = this.members[this.current]; member !== undefined; member = this.members[++this.current]) {
      const { state } = member
      const piece = await state.read()
      // A source that is a function has its settings only after its first read.
      if (member.given === 0) this.adopt(state.origin.settings)
      if (this.current === 0) this.origin.charset ??= state.origin.charset
      member.given += piece?.length ?? 0
      member.isAscii &&= piece === null || isAscii(piece)
      if (this.charset !== undefined) await this.compare(member, this.charset, piece === null)
      if (piece === null) continue
      this.lastRead = member
      return piece
    }
    return null
  }

  remaining(): number | undefined {
    let total = 0
    for (const { state } of this.members.slice(this.current)) {
      const { remaining } = state
      if (remaining === undefined) return undefined
      total += remaining
    }
    return total
  }

  release(): Promise<unknown> {
    return Promise.all(this.members.map(({ state }) => state.close()))
  }

  firstBytes(count: number): Eventually<Buffer> {
    return this.members.find(({ given }) => given > 0)?.state.origin.firstBytes(count) ?? Buffer.alloc(0)
  }

  assertReadable(): void {
    this.lastRead?.state.origin.lifetime.assertReadable()
  }

  hold(): () => void {
    if (this.holdCount++ === 0) for (const member of this.members) member.release = member.state.hold()
    return () => {
      if (--this.holdCount === 0) for (const member of this.members) member.release()
    }
  }

  streamFailed(error: Error, hasErrorListener: boolean): boolean {
    return this.members.some(({ state }) => state.origin.lifetime.streamFailed(error, hasErrorListener))
  }

  async confirmCharset(charset: Charset): Promise<void> {
    this.charset = charset
    for (const [index, member] of this.members.slice(0, this.current + 1).entries()) {
      member.differs = undefined
      await this.compare(member, charset, index < this.current)
    }
  }

  /** Merges a member's text settings into the joined ones. Each setting comes from the first member that has it. */
  private adopt(theirs: TextSettings): void {
    if (theirs === DEFAULT_TEXT) return
    const ours = this.settings
    const takesTheirLabels = ours === DEFAULT_TEXT || (!isLabelled(ours) && isLabelled(theirs))
    const { type, charset, doubtsLabel = false } = takesTheirLabels ? theirs : ours
    const rounds = (ours.json.bigIntegers ?? 'round') === 'round'
    const mapsErrors = (ours.mapError ?? theirs.mapError) !== undefined
    this.settings = {
      type,
      charset,
      doubtsLabel,
      json: rounds ? theirs.json : ours.json,
      schemas: ours.schemas ?? theirs.schemas,
      mapError: mapsErrors
        ? (error) => (this.members[this.current] ?? this.lastRead)?.state.origin.mapError(error)
        : undefined,
    }
  }

  /**
   * Throws if a member's text is in another charset than the joined text. Plain bytes and streams have no charset to
   * compare.
   */
  private async compare(member: Member, charset: Charset, hasEnded: boolean): Promise<void> {
    const { origin } = member.state
    if (member.given === 0 || (member.given < LONGEST_MARK && !hasEnded)) return
    if (origin.settings === DEFAULT_TEXT && !member.isString) return
    if (member.differs === undefined) await origin.text.confirmCharset?.(charset)
    if (member.differs === false) return
    const head = await origin.firstBytes(CHARSET_SAMPLE)
    const { settings } = origin
    const own =
      origin.charset ??
      findMark(head)?.charset ??
      charsetFor(charsetLabel(settings.type), head, readingOf(settings, true, head))
    member.differs = !readsAlike(own, charset)
    if (!member.differs || (member.isAscii && sharesAscii(own) && sharesAscii(charset))) return
    const fault = `are in different charsets, ${charset.name} and ${own.name}`
    const advice = 'Read each one by itself, or join their textStream()s'
    throw bodyError('BODY_UNSUPPORTED_CHARSET', { subject: 'The joined sources', fault, advice }, { statusCode: 500 })
  }
}

function isLabelled({ type, charset }: TextSettings): boolean {
  return (charsetLabel(type) ?? charset) !== undefined
}

/** A charset with `otherwise` reads valid UTF-8 as UTF-8, and UTF-8 refuses all else, so neither misreads the other. */
function readsAlike(one: Charset, other: Charset): boolean {
  if (one.name === other.name) return true
  if (one.name === UTF8.name) return other.otherwise !== undefined
  return other.name === UTF8.name && one.otherwise !== undefined
}

function sharesAscii({ newline, isStateful }: Charset): boolean {
  return newline.length === 1 && !isStateful
}

/** The feed behind `Reader.from(() => source)`, which calls the function at the first pull. */
export class LazyFeed extends JoinedFeed {
  private open: (() => Promise<ReaderState>) | undefined
  private isReleased = false

  constructor(open: () => Promise<ReaderState>) {
    super()
    this.open = open
  }

  override get isUnopened(): boolean {
    return this.open !== undefined || super.isUnopened
  }

  override async pull(): Promise<Buffer | null> {
    if (this.open !== undefined) this.add(await this.open(), false)
    this.open = undefined
    if (!this.isReleased) return super.pull()
    await super.release()
    return null
  }

  override remaining(): number | undefined {
    return this.open === undefined ? super.remaining() : undefined
  }

  override release(): Promise<unknown> {
    this.isReleased = true
    return super.release()
  }
}
