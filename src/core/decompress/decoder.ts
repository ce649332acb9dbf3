import type { Transform } from 'node:stream'
import zlib from 'node:zlib'
import { EMPTY, ignore } from '../bytes.js'
import { bodyError } from '../errors/errors.js'
import type { Feed } from '../stream/feed.js'
import type { ReaderState } from '../stream/reader-state.js'
import { ZstdFrames } from './zstd-frames.js'

type Decoder = Transform & { bytesWritten: number }

const CHUNK = { chunkSize: 64 * 1024 }
const createZstd = (zlib as { createZstdDecompress?: (options: object) => Decoder }).createZstdDecompress

/** For each coding, a function that makes its decoder from the first two bytes of the input. */
const DECODERS = new Map<string, (head: Buffer) => Decoder>([
  ['gzip', () => zlib.createGunzip(CHUNK)],
  // Some senders leave out the zlib wrapper that RFC 9110 asks for.
  ['deflate', (head) => (looksLikeZlib(head) ? zlib.createInflate(CHUNK) : zlib.createInflateRaw(CHUNK))],
  ['br', () => zlib.createBrotliDecompress(CHUNK)],
])
if (createZstd !== undefined) DECODERS.set('zstd', () => createZstd(CHUNK))

export const SUPPORTED_CODINGS: readonly string[] = [...DECODERS.keys()]

/**
 * Each zstd frame costs a trip to Node's thread pool. So a body may have this many, and more only as its output grows.
 */
const FREE_FRAMES = 10_000
const BYTES_PER_FRAME = 64

/** RFC 1950, section 2.2. */
export function looksLikeZlib(head: Buffer): boolean {
  return head.length >= 2 && (head.readUInt8(0) & 0x8f) === 0x08 && head.readUInt16BE(0) % 31 === 0
}

/** Decompresses one piece at a time, and only when pulled: a reader that stops also stops the decoder. */
export class DecodeFeed implements Feed {
  readonly origin = undefined
  private readonly source: ReaderState
  private readonly coding: string
  private readonly frames: ZstdFrames | undefined
  private decoder: Decoder | undefined = undefined
  /** The bytes given to the decoder, and the last piece of them. */
  private written = 0
  private piece: Buffer = EMPTY
  /** Input that was read and is yet to be given. */
  private unwritten: Buffer = EMPTY
  private decoded = 0
  private busy = false
  private isGzip = false
  private wake = ignore

  constructor(source: ReaderState, coding: string) {
    this.source = source
    this.coding = coding
    this.frames = coding === 'zstd' ? new ZstdFrames(this) : undefined
  }

  async pull(): Promise<Buffer | null> {
    this.decoder ??= await this.start()
    const { decoder } = this
    while (decoder !== undefined) {
      const output: Buffer | null = decoder.read()
      this.decoded += output?.length ?? 0
      if (output !== null) return output
      if (decoder.errored) this.refuse(this.causeOf(decoder.errored), decoder.errored)
      if (decoder.readableEnded) return this.afterEnd(decoder)
      if (this.busy || this.written > decoder.bytesWritten) {
        await new Promise<void>((resolve) => {
          this.wake = resolve
        })
      } else if (!(await this.write(decoder))) {
        break
      }
    }
    return null
  }

  release(): Promise<void> {
    this.decoder?.destroy()
    return this.source.close()
  }

  /** An empty body needs no decoder. */
  private async start(): Promise<Decoder | undefined> {
    const head = await this.source.peek(2)
    const wake = (): void => this.wake()
    if (head.length === 0) return undefined
    this.isGzip = head[0] === 0x1f && head[1] === 0x8b
    if (this.coding === 'gzip' && !this.isGzip && !(head.length === 1 && head[0] === 0x1f)) {
      this.refuse('it is not gzip at all, and a proxy may have decompressed it already', undefined, 'Compress it')
    }
    return DECODERS.get(this.coding)?.(head).on('readable', wake).on('end', wake).on('error', wake)
  }

  /** Writes more input to the decoder, or ends it. Returns false if the decoder will give no more output. */
  private async write(decoder: Decoder): Promise<boolean> {
    const input = this.unwritten.length > 0 ? this.unwritten : await this.source.read()
    if (input === null && this.frames?.isInFrame) this.refuse('it is cut short')
    if (input === null && this.frames !== undefined) return false
    this.busy = true
    if (input === null) return Boolean(decoder.end())

    this.piece = input.subarray(0, this.frames?.take(input))
    this.unwritten = input.subarray(this.piece.length)
    this.written += this.piece.length
    if ((this.frames?.count ?? 0) > FREE_FRAMES + this.decoded / BYTES_PER_FRAME) {
      this.refuseAsCostly(
        `it is over the limit of ${FREE_FRAMES} frames, and one more for each ${BYTES_PER_FRAME} bytes in them`,
      )
    }
    decoder.write(this.piece, () => {
      this.busy = false
      this.wake()
    })
    return true
  }

  /** Refuses bytes after the end of the compressed stream. Node's decoders would drop them in silence. */
  private async afterEnd(decoder: Decoder): Promise<null> {
    const unread = this.piece.subarray(this.piece.length - (this.written - decoder.bytesWritten))
    let rest: Buffer | null = Buffer.concat([unread, this.unwritten])
    // As with the gzip tool, zeros after a gzip stream are padding.
    for (; rest !== null; rest = await this.source.read()) {
      if (rest.some((byte) => byte !== 0 || this.coding !== 'gzip')) this.refuse('other bytes follow its end')
    }
    return null
  }

  /** Explains zlib's error. zlib takes any bytes after a gzip member for the start of another member. */
  private causeOf({ message }: Error): string {
    if (this.isGzip && this.coding === 'gzip' && message === 'incorrect header check')
      return 'other bytes follow its end'
    const mayBeLineEnd = this.isGzip && message === 'unexpected end of file' && this.piece.at(-1) === 0x0a
    return mayBeLineEnd ? 'a line end follows its end, or it is cut short' : 'it is damaged or cut short'
  }

  refuse(reason: string, cause?: unknown, remedy = 'Send it again'): never {
    const messageParts = {
      fault: `is not valid ${this.coding}: ${reason}`,
      advice: `${remedy}, or correct Content-Encoding`,
    }
    throw bodyError('BODY_INVALID_ENCODING', messageParts, { cause })
  }

  refuseAsCostly(reason: string): never {
    this.refuse(reason, undefined, 'Compress it with the usual settings')
  }
}
