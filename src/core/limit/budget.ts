import { tmpdir } from 'node:os'
import { badValue, checkKeys, parseSize, type Size } from '../arguments.js'

export interface SpoolOptions {
  /**
   * A body larger than this moves to disk. By default `'1mb'`, except for a body that a parser will hold whole.
   * @example { threshold: '256kb' }
   */
  threshold?: Size
  /**
   * When all bodies together hold this much memory, further ones go to disk. `'64mb'` by default.
   * @example { memory: '128mb' }
   */
  memory?: Size
  /**
   * When all bodies together hold this much disk, further ones fail with `BODY_NO_SPACE`. `'4gb'` by default.
   * @example { disk: '20gb' }
   */
  disk?: Size
  /**
   * Where the files go. The system's temporary directory by default.
   * @example { dir: '/var/spool/uploads' }
   */
  dir?: string
}

/** What the bodies that share a budget hold at this moment. */
export class Usage {
  memoryBytes = 0
  diskBytes = 0
  openFiles = 0
}

export interface Budget {
  readonly threshold: number
  /** Whether the user chose the threshold, which then holds for every body. */
  readonly thresholdIsSet: boolean
  readonly memory: number
  readonly disk: number
  readonly dir: string
  readonly usage: Usage
}

export function makeBudget(options: SpoolOptions, name: string, usage: Usage): Budget {
  checkKeys(options, name, ['threshold', 'memory', 'disk', 'dir'])
  const { threshold = '1mb', memory = '64mb', disk = '4gb', dir = tmpdir() } = options
  if (typeof dir !== 'string' || dir === '') throw new TypeError(badValue(`${name}.dir`, 'a path', dir))
  return {
    threshold: parseSize(threshold, `${name}.threshold`),
    thresholdIsSet: options.threshold !== undefined,
    memory: parseSize(memory, `${name}.memory`),
    disk: parseSize(disk, `${name}.disk`),
    dir,
    usage,
  }
}

/** A body of up to this size is served even when the budgets are full, as Fastify alone would serve it. */
export const SMALL_BODY: number = 64 * 1024

/** Where one body may be kept. */
export interface StorageSettings {
  readonly budget: Budget
  /** The threshold to use if the app has set none. A body that is parsed whole gains nothing from going to disk. */
  readonly ownThreshold?: number | undefined
}

/** Whether a body of `size` bytes is small enough for memory, if the budget has room. */
export function belongsInMemory(settings: StorageSettings, size: number): boolean {
  const { threshold, thresholdIsSet, memory } = settings.budget
  return size <= memory && (size <= threshold || (!thresholdIsSet && size <= (settings.ownThreshold ?? 0)))
}
