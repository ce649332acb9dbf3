import { EMPTY, type Eventually, ignore } from '../bytes.js'
import { type JsonRules, type SchemaHost, STRICT_JSON } from '../format-settings.js'
import type { Labels } from '../text/charset.js'
import { charsetLabel } from '../text/media-type.js'
import { type Charset, withOpening } from '../text/unicode.js'

/** How the text in a body is to be read. */
export interface TextRules extends Labels {
  readonly json: JsonRules
  /** The server whose shared schemas and formats count. */
  readonly schemas?: SchemaHost | undefined
  /** Rewords the errors of a body that is not a request's own, such as a download or a part. */
  readonly blame?: ((error: unknown) => unknown) | undefined
}

/** The rules of a source that has none of its own, such as a string or a stream. */
export const NO_RULES: TextRules = { type: undefined, json: STRICT_JSON }

/** Whoever has the bytes of a body, and answers for it. */
export interface Keeper {
  readonly rules: TextRules
  /** True while `rules` wait for a source that a function has yet to give, as in `Reader.from(() => content)`. */
  readonly isUnopened?: boolean
  /** The body's first bytes, as far as they have come: up to `count`, or only enough for a byte-order mark. */
  opening(count: number): Eventually<Buffer>
  /** Throws if the body may no longer be read, so that bytes in a reader's buffer do not hide that. */
  check(): void
  /** Keeps a stored body alive for a read of many steps, until the returned function is called. */
  hold(): () => void
  /** Told of the error of a `stream()`, and whether that has a listener. Says whether the error will be dealt with. */
  streamFailed(error: Error, heard: boolean): boolean
  /** Told which charset the text is read in. Throws if that would misread some of the bytes. */
  accept(charset: Charset): Eventually<void>
}

/** The keeper of bytes that no store holds. It remembers how they began, as a reader may skip a byte-order mark. */
export class PlainKeeper implements Keeper {
  readonly rules: TextRules = NO_RULES
  first: Buffer = EMPTY

  note(piece: Buffer): void {
    this.first = withOpening(this.first, piece)
  }

  opening(count: number): Buffer {
    return this.first.subarray(0, count)
  }

  check(): void {}

  hold(): () => void {
    return ignore
  }

  streamFailed(): boolean {
    return false
  }

  accept(): void {}
}

/**
 * All that a reader knows of the body behind its bytes. A wrapper passes on this one object, so `new LimitReader(reader)`
 * and `reader.take(9)` read text as `reader` does, and what one of them finds out holds for the others.
 */
export class Origin {
  readonly keeper: Keeper
  /** What the first read of text has found. */
  charset: Charset | undefined = undefined
  /** Those given to `Reader.from`, which win over the keeper's. */
  private readonly labels: Partial<Labels> | undefined

  constructor(keeper: Keeper, labels?: Partial<Labels>) {
    this.keeper = keeper
    this.labels = labels
  }

  get rules(): TextRules {
    const { labels } = this
    const { rules } = this.keeper
    if (labels === undefined) return rules
    // Some rules are getters, which a spread would miss. `Required` makes the compiler ask for each.
    const relabelled: Required<TextRules> = {
      type: labels.type ?? rules.type,
      charset: labels.charset ?? rules.charset,
      doubtsLabel: labels.type === undefined && rules.doubtsLabel === true,
      json: rules.json,
      schemas: rules.schemas,
      blame: rules.blame,
    }
    return relabelled
  }

  /** An app that names the charset for some of a body's bytes, such as one frame, knows better than the body. */
  private get isOverruled(): boolean {
    return charsetLabel(this.labels?.type) !== undefined
  }

  opening(count: number): Eventually<Buffer> {
    return this.isOverruled ? EMPTY : this.keeper.opening(count)
  }

  async settle(charset: Charset): Promise<Charset> {
    if (!this.isOverruled) await this.keeper.accept(charset)
    this.charset = charset
    return charset
  }

  /** For a text of its own within the same body, whose charset is yet to be found. */
  relabelled({ type = this.labels?.type, charset = this.labels?.charset }: Partial<Labels> = {}): Origin {
    return new Origin(this.keeper, (type ?? charset) === undefined ? undefined : { type, charset })
  }

  blame(error: unknown): unknown {
    return this.keeper.rules.blame?.(error) ?? error
  }
}
