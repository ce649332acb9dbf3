import { type Hash, randomUUID } from 'node:crypto'
import type { Stats } from 'node:fs'
import { type FileHandle, link, lstat, open, rename, stat, unlink } from 'node:fs/promises'
import { dirname, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { badValue, checkFlag, checkKeys } from '../arguments.js'
import { ignore } from '../bytes.js'
import { explainShortage } from '../errors/errors.js'
import { hashFor } from '../limit/checksum.js'
import { pieces } from '../stream/iterate.js'
import type { ReaderState } from '../stream/reader-state.js'
import { writeAll } from './spool-file.js'

export interface SaveOptions {
  /**
   * An algorithm of node:crypto, such as `'sha256'`.
   * @example { digest: 'sha256' }
   */
  digest?: string | undefined
  /**
   * With `true`, a file that is there already is replaced.
   * @example { overwrite: true }
   */
  overwrite?: boolean | undefined
  /**
   * With `true`, it waits until the file and its name are on the device, so that they survive a power cut.
   * @example { flush: true }
   */
  flush?: boolean | undefined
}

export interface Saved<Digest extends string | undefined = string | undefined> {
  size: number
  /** In hex, if an algorithm was named. */
  digest: Digest
}

/** A trip to the thread pool costs as much as writing some 100 KiB, so pieces go together. */
const WRITE_BATCH = { bytes: 512 * 1024, pieces: 512 }

interface SaveTarget {
  readonly path: string
  readonly hash: Hash | undefined
  readonly overwrite: boolean
  readonly flush: boolean
}

export function checkSaveArguments(target: string | URL, options: SaveOptions): SaveTarget {
  checkKeys(options, 'options', ['digest', 'overwrite', 'flush'])
  const { digest, overwrite = false, flush = false } = options
  const path = target instanceof URL ? fileURLToPath(target) : target
  if (typeof path !== 'string' || path === '')
    throw new TypeError(badValue('path', 'a path or a file URL', typeof path))
  const hash = digest === undefined ? undefined : hashFor(digest, 'digest')
  return { path, hash, overwrite: checkFlag(overwrite, 'overwrite'), flush: checkFlag(flush, 'flush') }
}

/** Saves to a temporary file in the same directory, and renames it to `path` once it is whole. */
export async function save(reader: ReaderState, { path, hash, overwrite, flush }: SaveTarget): Promise<Saved> {
  // Not `path.join`: it would shorten `link/..`, which the system resolves through the symbolic link.
  const temporary = `${dirname(path)}${sep}.${randomUUID()}.part`

  const release = reader.hold()
  let file: FileHandle | undefined
  try {
    const replaced = await checkTarget(path, overwrite).catch(fail)
    file = await open(temporary, 'wx', replaced && 0o600).catch(fail)
    if (replaced !== undefined) await inheritAccess(file, replaced)
    const size = await copy(reader, file, hash)
    if (flush) await file.sync().catch(fail)
    await file.close().catch(fail)
    await (overwrite ? rename(temporary, path) : renameIfFree(temporary, path)).catch(fail)
    if (flush) await syncDirectory(dirname(path), temporary).catch(fail)
    return { size, digest: hash?.digest('hex') }
  } finally {
    release()
    await reader.finish()
    await file?.close().catch(ignore)
    if (file !== undefined) await unlink(temporary).catch(ignore)
  }
}

/**
 * Fails early if `path` cannot be written, before the upload is read. Returns the stats of the file to replace, if any.
 */
async function checkTarget(path: string, overwrite: boolean): Promise<Stats | undefined> {
  const entry = await lstat(path).catch((error) => (error.code === 'ENOENT' ? undefined : Promise.reject(error)))
  if (entry === undefined) return undefined
  if (!overwrite || entry.isDirectory()) return Promise.reject({ code: overwrite ? 'EISDIR' : 'EEXIST' })
  const target = await stat(path).catch(ignore)
  return target?.isFile() ? target : undefined
}

/**
 * Copies the owner and mode of the replaced file. If that fails, as it may without root, the new file stays private.
 */
async function inheritAccess(file: FileHandle, { uid, gid, mode }: Stats): Promise<void> {
  await file.chown(uid, gid).catch(ignore)
  await file.chmod(mode & 0o777).catch(ignore)
}

/** A file's name is in its directory, which has to be flushed too. The temporary name goes first, so it does not stay. */
async function syncDirectory(path: string, temporary: string): Promise<void> {
  // Windows cannot flush a directory.
  if (process.platform === 'win32') return
  await unlink(temporary).catch(ignore)
  const directory = await open(path, 'r')
  await directory.sync().finally(() => directory.close())
}

/** One batch is written while the next is read. */
async function copy(reader: ReaderState, file: FileHandle, hash: Hash | undefined): Promise<number> {
  let size = 0
  let written = 0
  let batch: Buffer[] = []
  let writing: Promise<void> | undefined
  const writeBatch = async (): Promise<void> => {
    await writing
    writing = writeAll(file, batch, written).catch(fail)
    writing.catch(ignore)
    batch = []
    written = size
  }
  for await (const piece of pieces(reader)) {
    hash?.update(piece)
    size += piece.length
    if (batch.push(piece) >= WRITE_BATCH.pieces || size - written >= WRITE_BATCH.bytes) await writeBatch()
  }
  await writeBatch()
  await writing
  return size
}

/** Where hard links are not supported, renames run one at a time, so that two saves cannot both find a name free. */
let renaming: Promise<unknown> = Promise.resolve()

/** Uses `link`, which fails if the name is taken. `rename` would replace the other file. */
async function renameIfFree(from: string, to: string): Promise<void> {
  try {
    await link(from, to)
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EEXIST') throw error
    const turn = renaming.then(() => checkTarget(to, false)).then(() => rename(from, to))
    renaming = turn.catch(ignore)
    await turn
  }
}

const REASONS: Record<string, string> = {
  EEXIST: 'a file of that name exists',
  ENOENT: 'its directory does not exist',
  EISDIR: 'a directory of that name exists',
  ENAMETOOLONG: 'its name is too long',
}

/** The message reaches the client, so the path stays in the cause. */
function fail(cause: { code?: string }): never {
  const { code = 'EIO' } = cause
  const message = `The file could not be saved: ${REASONS[code] ?? 'the file system refused it'} (${code}).`
  throw explainShortage(cause) ?? Object.assign(new Error(message, { cause }), { code })
}
