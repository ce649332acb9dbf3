import type { DecodeFeed } from './decoder.js'

/** The limit of RFC 9659, section 3. A decoder holds up to this much memory for one body, outside every budget. */
const LARGEST_WINDOW = 8 * 1024 * 1024

const MAGIC = 0xfd2fb528
const SKIPPABLE = 0x184d2a5
const RLE_BLOCK = 1

/** Yields the length of each field of a frame, and is sent the field's value (of its first eight bytes at most). */
type FrameFields = Generator<number, void, number>

/** RFC 8878, section 3.1. */
function* frameLayout(decoder: DecodeFeed): FrameFields {
  const magic = yield 4
  if (magic >>> 4 === SKIPPABLE) {
    const skippedBytes = yield 4
    yield skippedBytes
    return
  }
  if (magic !== MAGIC) decoder.refuse('it has bytes that begin no frame')
  const flags = yield 1
  const isOneSegment = (flags & 0x20) !== 0
  const descriptor = yield isOneSegment ? 0 : 1
  yield [0, 1, 2, 4][flags & 3] as number
  const contentSize = yield [isOneSegment ? 1 : 0, 2, 4, 8][flags >> 6] as number
  const window = isOneSegment ? contentSize : 2 ** (7 + (descriptor >> 3)) * (8 + (descriptor & 7))
  if (window > LARGEST_WINDOW)
    decoder.refuseAsCostly(`its window of ${window} bytes is over the limit of ${LARGEST_WINDOW} (8 MiB)`)
  for (let isLast = false; !isLast; ) {
    const header = yield 3
    isLast = (header & 1) === 1
    yield ((header >> 1) & 3) === RLE_BLOCK ? 1 : header >> 3
  }
  if ((flags & 4) !== 0) yield 4
}

/**
 * Finds where zstd frames end. Node's decoder reads several frames only if each write holds part of just one. Before
 * Node 24, it also takes a frame that is cut short for a whole one.
 */
export class ZstdFrames {
  /** The frames that have begun. */
  count = 0
  private readonly decoder: DecodeFeed
  private layout: FrameFields | undefined = undefined
  private length = 0
  private taken = 0
  private value = 0

  constructor(decoder: DecodeFeed) {
    this.decoder = decoder
  }

  get isInFrame(): boolean {
    return this.layout !== undefined
  }

  /** Takes bytes up to the end of a frame, or all of them, and gives their count. */
  take(bytes: Buffer): number {
    if (this.layout === undefined) {
      this.layout = frameLayout(this.decoder)
      this.count++
    }
    for (let at = 0; ; ) {
      for (; this.taken < Math.min(this.length, 8) && at < bytes.length; this.taken++) {
        this.value += (bytes[at++] as number) * 256 ** this.taken
      }
      const passed = Math.min(this.length - this.taken, bytes.length - at)
      at += passed
      this.taken += passed
      if (this.taken < this.length) return at

      const next = this.layout.next(this.value)
      this.length = next.value ?? 0
      this.taken = 0
      this.value = 0
      if (next.done) {
        this.layout = undefined
        return at
      }
    }
  }
}
