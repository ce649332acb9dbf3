import type { Budget } from '../limit/budget.js'
import { SpoolFile } from './spool-file.js'

const collectedSpools = new FinalizationRegistry<Reservation>((reservation) => void reservation.free())

/**
 * The memory and disk that one spool has taken from its budget. It is a separate object, so that it can be given back
 * after the spool has been garbage collected.
 */
export class Reservation {
  file: SpoolFile | undefined = undefined
  private readonly budget: Budget
  private memoryBytes = 0
  private isWatched = false

  constructor(budget: Budget) {
    this.budget = budget
  }

  hasMemoryFor(count: number): boolean {
    return this.budget.usage.memoryBytes + count <= this.budget.memory
  }

  hasDiskFor(count: number): boolean {
    return this.budget.usage.diskBytes + count <= this.budget.disk
  }

  takeMemory(count: number): void {
    this.budget.usage.memoryBytes += count
    this.memoryBytes += count
  }

  /** Gives back no more than was taken: bytes on their way to the disk or to a reader are never counted. */
  returnMemory(count: number): void {
    const counted = Math.min(this.memoryBytes, count)
    this.memoryBytes -= counted
    this.budget.usage.memoryBytes -= counted
  }

  openFile(start: number): void {
    this.file = new SpoolFile(this.budget, start)
  }

  closeFile(): Promise<void> | undefined {
    const { file } = this
    this.file = undefined
    return file?.close()
  }

  free(): Promise<void> | undefined {
    this.returnMemory(this.memoryBytes)
    return this.closeFile()
  }

  /**
   * Frees this reservation when `spool` is garbage collected. Node 26 ends the process if it collects an open
   * FileHandle.
   */
  freeWhenCollected(spool: object): void {
    if (!this.isWatched) collectedSpools.register(spool, this)
    this.isWatched = true
  }
}
