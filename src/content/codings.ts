import type { Transform } from 'node:stream'
import zlib from 'node:zlib'
import { EMPTY, ignore } from '../bytes.js'
import { BodyError, quoted } from '../errors.js'
import type { Feed } from '../readers/feed.js'
import { LimitFeed } from '../readers/limit-reader.js'
import { type Reader, readerOver } from '../readers/reader.js'

type Decoder = Transform & { bytesWritten: number }

const MOST_STACKED = 2
const CHUNK = { chunkSize: 64 * 1024 }
const createZstd = (zlib as { createZstdDecompress?: (options: object) => Decoder }).createZstdDecompress

/** Each takes the first two bytes of its input. */
const DECODERS = new Map<string, (head: Buffer) => Decoder>([
  ['gzip', () => zlib.createGunzip(CHUNK)],
  // Some senders leave out the zlib wrapper that RFC 9110 asks for.
  ['deflate', (head) => (looksLikeZlib(head) ? zlib.createInflate(CHUNK) : zlib.createInflateRaw(CHUNK))],
  ['br', () => zlib.createBrotliDecompress(CHUNK)],
])
if (createZstd !== undefined) DECODERS.set('zstd', () => createZstd(CHUNK))

/** RFC 1950, section 2.2. */
export function looksLikeZlib(head: Buffer): boolean {
  return head.length >= 2 && (head.readUInt8(0) & 0x8f) === 0x08 && head.readUInt16BE(0) % 31 === 0
}

/** The codings in a Content-Encoding, in the order they were applied. */
export function listCodings(header: string | undefined): string[] {
  return (header?.toLowerCase().split(',') ?? [])
    .map((name) => name.trim().replace(/^x-gzip$/, 'gzip'))
    .filter((name) => name !== '' && name !== 'identity')
}

/** Undoes `codings`. `limit` binds after each one, so no layer can expand past it. */
export function decodeContent(source: Reader, codings: string[], limit: number): Reader {
  return codings.toReversed().reduce((encoded, coding) => {
    const decoded = readerOver(new DecodeFeed(encoded, coding, codings))
    return readerOver(new LimitFeed(limit, decoded, 'The decompressed body'))
  }, source)
}

function checkSupported(codings: string[]): void {
  const unknown = codings.find((coding) => !DECODERS.has(coding))
  if (unknown === undefined && codings.length <= MOST_STACKED) return
  const supported = [...DECODERS.keys()].join(', ')
  const fault = unknown === undefined ? `has ${codings.length} codings` : `${quoted(unknown)} is not supported`
  throw new BodyError(
    'BODY_UNSUPPORTED_ENCODING',
    `Content-Encoding ${fault}. Use at most ${MOST_STACKED} of ${supported}.`,
    { headers: { 'accept-encoding': supported } },
  )
}

/** Decompresses one piece at a time, and only when pulled: a reader that stops also stops the decoder. */
class DecodeFeed implements Feed {
  private readonly source: Reader
  private readonly coding: string
  private readonly codings: string[]
  private decoder: Decoder | undefined = undefined
  /** The bytes given to this decoder, and the last piece of them. */
  private written = 0
  private piece: Buffer = EMPTY
  /** The input that follows a finished zstd frame. */
  private carried: Buffer | undefined = undefined
  private padded = false
  private busy = false
  private wake = ignore

  constructor(source: Reader, coding: string, codings: string[]) {
    this.source = source
    this.coding = coding
    this.codings = codings
  }

  async pull(): Promise<Buffer | null> {
    if (this.decoder === undefined) {
      checkSupported(this.codings)
      const head = await this.source.peek(2)
      if (head.length === 0) return null
      this.start(head)
    }
    const decoder = this.decoder as Decoder
    for (;;) {
      const output: Buffer | null = decoder.read()
      if (output !== null) return output
      if (decoder.errored) throw this.invalid('it is damaged or cut short', decoder.errored)
      if (decoder.readableEnded) return this.afterEnd(decoder)
      if (this.busy || this.written > decoder.bytesWritten) {
        await new Promise<void>((resolve) => {
          this.wake = resolve
        })
      } else {
        await this.feed(decoder)
      }
    }
  }

  release(): Promise<void> {
    this.decoder?.destroy()
    return this.source.close()
  }

  private start(head: Buffer): void {
    const wake = (): void => this.wake()
    this.decoder = DECODERS.get(this.coding)?.(head).on('readable', wake).on('end', wake).on('error', wake)
    this.written = 0
    this.busy = false
  }

  private async feed(decoder: Decoder): Promise<void> {
    let piece = this.carried ?? (await this.source.read())
    this.carried = undefined
    if (piece === null) {
      if (this.padded) throw this.invalid('it is cut short')
      this.busy = true
      decoder.end()
      return
    }
    // Node 22 takes a zstd frame that is cut short for a whole one. A whole one leaves an extra byte unread.
    if (this.coding === 'zstd' && !this.padded && (await this.source.peek(1)).length === 0) {
      piece = Buffer.concat([piece, Buffer.of(0)])
      this.padded = true
    }
    this.piece = piece
    this.written += piece.length
    this.busy = true
    decoder.write(piece, () => {
      if (decoder === this.decoder) this.busy = false
      this.wake()
    })
  }

  /** A decoder ignores whatever follows its stream, which would be lost in silence. */
  private async afterEnd(decoder: Decoder): Promise<Buffer | null> {
    let rest: Buffer | null = this.piece.subarray(this.piece.length - (this.written - decoder.bytesWritten))
    if (this.coding === 'zstd') {
      if (this.padded && rest.length === 1) return null
      this.carried = rest
      this.start(rest)
      return EMPTY
    }
    // As with the gzip tool, zeros after a gzip stream are padding.
    for (; rest !== null; rest = await this.source.read()) {
      if (rest.some((byte) => byte !== 0 || this.coding !== 'gzip')) throw this.invalid('other bytes follow its end')
    }
    return null
  }

  private invalid(reason: string, cause?: unknown): BodyError {
    return new BodyError(
      'BODY_INVALID_ENCODING',
      `The body is not valid ${this.coding}: ${reason}. Send it again, or correct Content-Encoding.`,
      { cause },
    )
  }
}
