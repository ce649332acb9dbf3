import { tmpdir } from 'node:os'
import { badValue, checkKeys, parseSize, type Size } from '../arguments.js'
import { BodyError } from '../errors.js'

export interface SpoolOptions {
  /** A body larger than this moves to disk. `'1mb'` by default. */
  threshold?: Size
  /** When all bodies together hold this much memory, further ones go to disk. `'64mb'` by default. */
  memory?: Size
  /** When all bodies together hold this much disk, further ones fail with `BODY_NO_SPACE`. `'4gb'` by default. */
  disk?: Size
  /** Where the files go. The system's temporary directory by default. */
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
    memory: parseSize(memory, `${name}.memory`),
    disk: parseSize(disk, `${name}.disk`),
    dir,
    usage,
  }
}

/** Counts more bytes of a body that has `held` in memory already, unless they belong on disk. */
export function chargeMemory({ threshold, memory, usage }: Budget, held: number, count: number): boolean {
  if (held + count > threshold || usage.memoryBytes + count > memory) return false
  usage.memoryBytes += count
  return true
}

export function noSpace(reason: string, cause?: unknown): BodyError {
  return new BodyError('BODY_NO_SPACE', `There is no room to store the body: ${reason}. Try again later.`, {
    headers: { 'retry-after': '5' },
    cause,
  })
}
