import { type Eventually, ignore } from '../bytes.js'
import { lengthMismatch, truncated } from '../errors/errors.js'
import type { StorageSettings } from '../limit/budget.js'
import { Spool, type SpoolSource } from './spool.js'

/** A larger piece is stored in parts, so that it can move to disk like any other body. */
const LARGEST_PIECE = 256 * 1024

/** A reader, or one part of a multipart body. */
interface PumpSource {
  read(max: number): Eventually<Buffer | null>
  close(): Promise<void>
}

export interface PumpOptions {
  settings: StorageSettings
  isCached: boolean
  size?: number | undefined
  /** Told of a failure before any reader is. */
  onFailure?: ((error: unknown) => void) | undefined
}

/** Fills a spool from a reader, which it owns, as fast as the spool's readers ask. */
export class Pump implements SpoolSource {
  readonly spool: Spool
  private readonly reader: PumpSource
  private readonly onFailure: (error: unknown) => void
  private running = false

  constructor(reader: PumpSource, { settings, isCached, size, onFailure = ignore }: PumpOptions) {
    this.reader = reader
    this.onFailure = onFailure
    this.spool = new Spool(settings, this, isCached, size)
    if (isCached) this.spool.freeWhenCollected()
  }

  demandChanged(): void {
    if (!this.running && this.spool.wantsMore) void this.run()
  }

  storageFailed(error: unknown): void {
    this.onFailure(error)
    void this.stop()
  }

  stop(): Promise<void> {
    return this.reader.close().catch(ignore)
  }

  private async run(): Promise<void> {
    const { spool } = this
    const { declared } = spool
    this.running = true
    try {
      while (spool.wantsMore) {
        const piece = await this.reader.read(LARGEST_PIECE)
        const received = spool.received + (piece?.length ?? 0)
        if (declared !== undefined && received > declared) throw lengthMismatch('The source', received, declared)
        if (piece !== null) spool.append(piece)
        else if (declared !== undefined && received < declared) throw truncated(received, declared)
        else spool.end()
      }
    } catch (error) {
      if (spool.failure === undefined) this.storageFailed(error)
      spool.fail(error)
    }
    this.running = false
  }
}
