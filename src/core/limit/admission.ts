import { checkCount, checkKeys, LONGEST_TIMER, parseSize, type Size } from '../arguments.js'
import { noSpace } from '../errors/errors.js'

export interface AdmissionOptions {
  /** The most bytes of bodies that are held whole at one time. */
  memory: Size
  /** How many milliseconds a request may wait for room. 30000 by default. */
  wait?: number | undefined
}

/** A request's share of `admission.memory`, or its place in the queue for one. */
export interface AdmissionTicket {
  /** Settles when the wait is over. `undefined` if the request did not have to wait. */
  readonly admitted: Promise<void> | undefined
  readonly isWaiting: boolean
  /**
   * Gives back the share. A request that is still waiting leaves the queue, and fails with `reason`. Safe to call
   * twice.
   */
  leave(reason: () => Error): void
}

/** A ceiling on the bodies that are held whole. Requests wait in order, and one that is over the ceiling runs alone. */
export class Admission {
  admittedBytes = 0
  private readonly memory: number
  private readonly wait: number
  /** The waiting requests in order of arrival: for each, the function that admits it, and its size. */
  private readonly queue = new Map<() => void, number>()

  constructor(options: AdmissionOptions, name: string) {
    checkKeys(options, name, ['memory', 'wait'])
    this.memory = parseSize(options.memory, `${name}.memory`)
    this.wait = Math.min(checkCount(options.wait ?? 30_000, `${name}.wait`), LONGEST_TIMER)
  }

  get waiting(): number {
    return this.queue.size
  }

  enter(size: number): AdmissionTicket {
    let share = 0
    let timer: NodeJS.Timeout | undefined
    let settle: { resolve(): void; reject(error: Error): void } | undefined
    const admit = (): void => {
      clearTimeout(timer)
      share = size
      this.admittedBytes += size
      settle?.resolve()
    }
    const leave = (reason: () => Error): void => {
      clearTimeout(timer)
      if (this.queue.delete(admit)) settle?.reject(reason())
      this.admittedBytes -= share
      share = 0
      this.admitNext()
    }
    const { queue } = this
    queue.set(admit, size)
    this.admitNext()
    const admitted = queue.has(admit)
      ? new Promise<void>((resolve, reject) => {
          settle = { resolve, reject }
          timer = setTimeout(leave, this.wait, () => noSpace(`admission.memory stayed full for ${this.wait} ms`))
        })
      : undefined
    return {
      admitted,
      leave,
      get isWaiting(): boolean {
        return queue.has(admit)
      },
    }
  }

  private admitNext(): void {
    for (const [admit, size] of this.queue) {
      if (this.admittedBytes > 0 && this.admittedBytes + size > this.memory) return
      this.queue.delete(admit)
      admit()
    }
  }
}
