import { EMPTY, type Eventually, ignore } from '../bytes.js'
import { type JsonSettings, type SchemaHost, STRICT_JSON } from '../format-settings.js'
import type { Labels } from '../text/charset.js'
import { charsetLabel } from '../text/media-type.js'
import { type Charset, withFirstBytes } from '../text/unicode.js'

/** How the text in a body is to be read. */
export interface TextSettings extends Labels {
  readonly json: JsonSettings
  /** The server whose shared schemas and formats count. */
  readonly schemas?: SchemaHost | undefined
  /** Rewords the errors of a body that is not a request's own, such as a download or a part. */
  readonly mapError?: ((error: unknown) => unknown) | undefined
}

/** The settings of a source that has none of its own, such as a string or a stream. */
export const DEFAULT_TEXT: TextSettings = { type: undefined, json: STRICT_JSON }

/** How long the body behind a reader stays readable. A request's body, for one, ends with its request. */
export interface BodyLifetime {
  /** Throws if the body has been released. Bytes left in a reader's buffer would otherwise hide that. */
  assertReadable(): void
  /** Keeps the body alive for a read of many steps, until the returned function is called. */
  hold(): () => void
  /** Reports that a `stream()` over the body has failed. Returns true if the body's owner will deal with the error. */
  streamFailed(error: Error, hasErrorListener: boolean): boolean
}

/** The lifetime of bytes that nobody releases, such as a string's. */
const UNLIMITED: BodyLifetime = { assertReadable: ignore, hold: () => ignore, streamFailed: () => false }

/** What is needed to read the body behind a reader as text. */
export interface BodyText {
  readonly settings: TextSettings
  /** True for `Reader.from(() => content)` until its first read, as the settings are not known before then. */
  readonly isUnopened?: boolean
  /** Up to `count` of the body's first bytes, without waiting. An uncached body has only enough for a byte-order mark. */
  firstBytes(count: number): Eventually<Buffer>
  /** Reports the charset that a reader has chosen. Joined sources throw here if they are in different charsets. */
  confirmCharset?(charset: Charset): Eventually<void>
}

/** The text of a string, a stream or a file. It remembers the first bytes, as a reader may skip a byte-order mark. */
export class PlainText implements BodyText {
  readonly settings: TextSettings
  first: Buffer = EMPTY

  constructor(settings: TextSettings = DEFAULT_TEXT) {
    this.settings = settings
  }

  note(piece: Buffer): void {
    this.first = withFirstBytes(this.first, piece)
  }

  firstBytes(count: number): Buffer {
    return this.first.subarray(0, count)
  }
}

/**
 * The body that a reader's bytes come from. A wrapper passes on this same object, so `new LimitReader(reader, 9)` and
 * `reader.take(9)` read text as `reader` does, and a charset that one of them detects holds for the others.
 */
export class Origin {
  readonly lifetime: BodyLifetime
  readonly text: BodyText
  /** What the first read of text has found. */
  charset: Charset | undefined = undefined
  /** The labels given to `Reader.from`, which win over the body's own. */
  private readonly labels: Partial<Labels> | undefined

  constructor(text: BodyText, lifetime: BodyLifetime = UNLIMITED, labels?: Partial<Labels>) {
    this.text = text
    this.lifetime = lifetime
    this.labels = labels
  }

  get settings(): TextSettings {
    const { labels } = this
    const { settings } = this.text
    if (labels === undefined) return settings
    // Some settings are getters, which a spread would miss. `Required` makes the compiler check that none is forgotten.
    const relabelled: Required<TextSettings> = {
      type: labels.type ?? settings.type,
      charset: labels.charset ?? settings.charset,
      doubtsLabel: labels.type === undefined && settings.doubtsLabel === true,
      json: settings.json,
      schemas: settings.schemas,
      mapError: settings.mapError,
    }
    return relabelled
  }

  /**
   * True if the app has named a charset for just these bytes, such as one frame. The body's byte-order mark is then
   * ignored.
   */
  private get hasOwnCharset(): boolean {
    return charsetLabel(this.labels?.type) !== undefined
  }

  firstBytes(count: number): Eventually<Buffer> {
    return this.hasOwnCharset ? EMPTY : this.text.firstBytes(count)
  }

  async settle(charset: Charset): Promise<Charset> {
    if (!this.hasOwnCharset) await this.text.confirmCharset?.(charset)
    this.charset = charset
    return charset
  }

  /** An origin for a separate text within the same body. Its charset is detected anew. */
  relabelled({ type = this.labels?.type, charset = this.labels?.charset }: Partial<Labels> = {}): Origin {
    return new Origin(this.text, this.lifetime, (type ?? charset) === undefined ? undefined : { type, charset })
  }

  mapError(error: unknown): unknown {
    return this.text.settings.mapError?.(error) ?? error
  }
}
