import { fstatSync, type ReadStream, type Stats, statSync } from 'node:fs'
import type { FileHandle } from 'node:fs/promises'
import { ignore } from '../bytes.js'
import type { Feed } from './feed.js'
import { nodeStreamFeed } from './node-stream.js'

/** Each read is a trip to the thread pool, which costs as much as copying some 100 KiB. */
const FILE_READ = 256 * 1024

/** Closes the file of a reader that was dropped. Node 26 ends the process when it collects an open FileHandle. */
const collectedReaders = new FinalizationRegistry<Feed>((feed) => void (async () => feed.release?.())().catch(ignore))

/** A regular file is read from its first byte; a pipe or a device from wherever it is. */
export function fileFeed(file: FileHandle): Feed {
  // Synchronous because `remaining` is. On an open descriptor it does not touch the disk.
  const stats = fstatSync(file.fd)
  let at = 0
  const pull = async (): Promise<Buffer | null> => {
    const buffer = Buffer.allocUnsafe(stats.size - at >= FILE_READ ? FILE_READ : FILE_READ / 4)
    const { bytesRead } = await file.read(buffer, 0, buffer.length, stats.isFile() ? at : null)
    at += bytesRead
    return bytesRead === 0 ? null : buffer.subarray(0, bytesRead)
  }
  return sized({ origin: undefined, pull, release: () => file.close() }, statedSize(stats), () => true)
}

/** The size is known for an `fs.createReadStream(path)` that nobody has read from. */
export function fileStreamFeed(stream: ReadStream): Feed {
  const { start = 0, end = Infinity } = stream as { start?: number; end?: number }
  const isUnread = stream.path && !stream.readableDidRead && !stream.readableEncoding
  const stats = isUnread ? statsOf(stream) : undefined
  const size = statedSize(stats)
  // A large file is read in larger pieces, unless the app has set its own `highWaterMark`.
  const isLarge = (size ?? 0) > FILE_READ && stream.readableHighWaterMark === FILE_READ / 4
  const feed = nodeStreamFeed(stream, isLarge ? FILE_READ : undefined)
  // The stream opens its path a moment later, when another file may have taken that name.
  const isSameFile = (): boolean => statsOf(stream)?.ino === stats?.ino
  return sized(feed, size && Math.max(0, Math.min(size, end + 1) - start), isSameFile)
}

function statsOf(stream: ReadStream & { fd?: unknown }): Stats | undefined {
  try {
    return typeof stream.fd === 'number' ? fstatSync(stream.fd) : statSync(stream.path)
  } catch {
    // The stream reports the same fault when it is read.
    return undefined
  }
}

const PAGE_SIZES = [4096, 16_384, 65_536]

/** Whatever they hold, files in /proc state a size of 0, and those in /sys one page that takes no blocks. */
function statedSize(stats: Stats | undefined): number | undefined {
  if (!stats?.isFile() || (stats.blocks === 0 && PAGE_SIZES.includes(stats.size))) return undefined
  return stats.size || undefined
}

/**
 * Adds a known size to a file's feed. Once `remaining` has reported it, a file that grows, such as a log, ends at that
 * size.
 */
function sized(file: Feed, size: number | undefined, isSameFile: () => boolean): Feed {
  let pulled = 0
  let end = Infinity
  const feed: Feed = {
    origin: undefined,
    async pull(): Promise<Buffer | null> {
      const piece = await file.pull()
      if (piece === null) return null
      const room = end - pulled
      pulled += piece.length
      if (piece.length <= room || !isSameFile()) return piece
      return room > 0 ? piece.subarray(0, room) : null
    },
    remaining(): number | undefined {
      if (size === undefined || (end === Infinity && pulled > size)) return undefined
      end = size
      return Math.max(0, size - pulled)
    },
    release(): unknown {
      collectedReaders.unregister(feed)
      return file.release?.()
    },
  }
  collectedReaders.register(feed, file, feed)
  return feed
}
