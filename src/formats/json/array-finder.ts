import { type BodyError, bodyError } from '../../core/errors/errors.js'
import type { JsonSettings } from '../../core/format-settings.js'
import { poisonError } from './faults.js'
import { parsePointer, stepTo } from './pointer.js'
import type { JsonScanner } from './scanner.js'

/** With its quotes. No poisoned key is shorter. */
const SHORTEST_POISON = '"__proto__"'.length

/** Follows a scanner through all that lies outside one array, to find that array and to guard the keys on the way. */
export class ArrayFinder {
  isFound = false
  /** Where a value began that stands in the way of the array. */
  missedAt: number | undefined = undefined
  private readonly scanner: JsonScanner
  private readonly pointer: string
  private readonly path: string[]
  private readonly rules: JsonSettings
  /** For each open array or object that is on the path, how many of its values have ended. */
  private readonly counts: number[] = []
  private isNextOnPath = true
  private isNextConstructor = false
  /** By depth, whether an object is the value of a key named `constructor`. */
  private readonly constructors: boolean[] = []

  constructor(scanner: JsonScanner, pointer: string, rules: JsonSettings) {
    this.scanner = scanner
    this.pointer = pointer
    this.path = parsePointer(pointer)
    this.rules = rules
  }

  /** An array or an object has opened. Says whether it is the one. */
  opened(): boolean {
    const { depth, isInArray } = this.scanner
    this.constructors[depth] = this.isNextConstructor
    this.isNextConstructor = false
    if (!this.isNextOnPath) return false
    const isMissed = depth > this.path.length ? !isInArray : isInArray && !/^\d+$/.test(this.path[depth - 1] as string)
    this.missedAt = isMissed ? this.scanner.position : undefined
    if (depth <= this.path.length) {
      this.counts.push(0)
      this.isNextOnPath = isInArray && this.path[depth - 1] === '0'
      return false
    }
    this.isNextOnPath = false
    this.isFound = isInArray
    return isInArray
  }

  /** A key has ended. `read` gives its text, which most keys are not worth. */
  keyEnded(read: () => string): void {
    const { depth, position, start } = this.scanner
    const isOnPath = depth === this.counts.length
    if (!isOnPath && position - start < SHORTEST_POISON) return
    const key = read()
    const { protoAction, constructorAction } = this.rules
    if (key === '__proto__' && protoAction === 'error') throw poisonError(undefined)
    if (key === 'prototype' && this.constructors[depth] && constructorAction === 'error') throw poisonError(undefined)
    this.isNextConstructor = key === 'constructor'
    this.isNextOnPath = isOnPath && key === this.path[depth - 1]
    // JSON.parse would take the later one, and the items of the earlier one have been given already.
    if (this.isNextOnPath && this.isFound)
      throw this.invalid(`has a key twice on the way to ${this.pointer}`, 'Remove one')
  }

  /** After a key, the JSON Pointer of its object if that is on the path and the key leads elsewhere. */
  get besideThePath(): string | undefined {
    const { depth } = this.scanner
    if (depth !== this.counts.length || this.isNextOnPath) return undefined
    return this.path
      .slice(0, depth - 1)
      .map(stepTo)
      .join('')
  }

  valueEnded(): void {
    const { depth, isInArray } = this.scanner
    const { counts } = this
    this.isNextConstructor = false
    this.isNextOnPath = false
    if (depth < counts.length) counts.pop()
    if (depth !== counts.length || !isInArray) return
    counts[depth - 1] = (counts[depth - 1] as number) + 1
    this.isNextOnPath = String(counts[depth - 1]) === this.path[depth - 1]
  }

  notFound(): BodyError {
    const fault = this.pointer === '' ? 'is no JSON array' : `has no array at ${this.pointer}`
    return this.invalid(fault, this.pointer === '' ? 'Send one, with no object around it' : 'Send one there')
  }

  private invalid(fault: string, advice: string): BodyError {
    return bodyError('BODY_INVALID_VALUE', { fault, advice }, { path: this.pointer })
  }
}
