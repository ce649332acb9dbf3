import { type FileHandle, open, unlink } from 'node:fs/promises'
import { join } from 'node:path'
import { ignore } from '../bytes.js'
import { explainShortage, noSpace } from '../errors/errors.js'
import type { Budget } from '../limit/budget.js'

/** One system call moves at most about 2 GiB. */
const MOST_AT_ONCE = 2 ** 30

/**
 * The part of a spool that is on disk, from `start` on. The file is private and loses its name as soon as it is
 * open, so the system reclaims it even if the process is killed.
 */
export class SpoolFile {
  private readonly start: number
  private readonly budget: Budget
  private handle: Promise<FileHandle> | undefined = undefined
  /** Set only where an open file cannot be unlinked. */
  private leftoverPath: string | undefined = undefined
  private reserved = 0

  constructor(budget: Budget, start: number) {
    this.budget = budget
    this.start = start
  }

  /** Takes disk budget for the bytes up to `end`, ahead of writing them. A small body may overdraw it. */
  reserve(end: number, isSmall: boolean): boolean {
    const { usage, disk } = this.budget
    const more = end - this.start - this.reserved
    if (usage.diskBytes + more > disk && !isSmall) return false
    usage.diskBytes += more
    this.reserved += more
    return true
  }

  async write(pieces: Buffer[], offset: number): Promise<void> {
    try {
      this.handle ??= this.open()
      await writeAll(await this.handle, pieces, offset - this.start)
    } catch (error) {
      const cause = error as NodeJS.ErrnoException
      throw explainShortage(cause) ?? noSpace(`the directory in spool.dir cannot be used (${cause.code})`, cause)
    }
  }

  async readInto(target: Buffer, offset: number): Promise<Buffer> {
    const handle = await (this.handle as Promise<FileHandle>)
    for (let done = 0; done < target.length; ) {
      const length = Math.min(target.length - done, MOST_AT_ONCE)
      const { bytesRead } = await handle.read(target, done, length, offset - this.start + done)
      if (bytesRead === 0) throw new Error('The spool file is shorter than what was written to it.')
      done += bytesRead
    }
    return target
  }

  /**
   * Waits for reads and writes under way, and never rejects. The budget is given back at once, or other uploads would be
   * refused for the room of one that has been refused already.
   */
  async close(): Promise<void> {
    const { usage } = this.budget
    usage.diskBytes -= this.reserved
    const handle = await this.handle?.catch(ignore)
    if (handle) {
      await handle.close().catch(ignore)
      if (this.leftoverPath !== undefined) await unlink(this.leftoverPath).catch(ignore)
      usage.openFiles--
    }
  }

  private async open(): Promise<FileHandle> {
    const path = join(this.budget.dir, `body-${crypto.randomUUID()}`)
    const handle = await open(path, 'wx+', 0o600)
    this.budget.usage.openFiles++
    await unlink(path).catch(() => {
      this.leftoverPath = path
    })
    return handle
  }
}

export async function writeAll(file: FileHandle, pieces: Buffer[], start: number): Promise<void> {
  for (let [rest, position] = [pieces, start]; rest.length > 0; ) {
    // A disk that fills up takes part of a write, and reports the fault on the next.
    const { bytesWritten } = await file.writev(rest, position)
    position += bytesWritten
    rest = withoutFirstBytes(rest, bytesWritten)
  }
}

function withoutFirstBytes(pieces: Buffer[], count: number): Buffer[] {
  let left = count
  return pieces.flatMap((piece) => {
    const skipped = Math.min(left, piece.length)
    left -= skipped
    return skipped === piece.length ? [] : [piece.subarray(skipped)]
  })
}
