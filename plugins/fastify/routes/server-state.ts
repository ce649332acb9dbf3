import type { BodyErrorCode } from '../../../src/core/errors/errors.js'
import { Lingers } from '../../../src/core/http/linger.js'
import type { Admission } from '../../../src/core/limit/admission.js'
import { Usage } from '../../../src/core/limit/budget.js'

export interface BodyReaderStats {
  /** Bytes of cached bodies that are in memory. */
  memoryBytes: number
  /** Bytes of bodies that are in temporary files. */
  diskBytes: number
  openFiles: number
  /** Connections that are taking the rest of a body which nobody is reading, or closing after a refusal. */
  lingering: number
  /** With the `admission` option, the bytes of bodies that are held whole, and the requests that wait for room. */
  admittedBytes?: number
  waiting?: number
  /** How often each error has refused a request since the server started. */
  rejected: Partial<Record<BodyErrorCode, number>>
}

/** What all registrations on one server share. */
export class ServerState {
  readonly usage: Usage = new Usage()
  readonly lingers: Lingers = new Lingers()
  readonly admissions: Set<Admission> = new Set()
  readonly rejected: BodyReaderStats['rejected'] = {}

  stats(): BodyReaderStats {
    const stats: BodyReaderStats = { ...this.usage, lingering: this.lingers.lingering, rejected: { ...this.rejected } }
    for (const { admittedBytes, waiting } of this.admissions) {
      stats.admittedBytes = (stats.admittedBytes ?? 0) + admittedBytes
      stats.waiting = (stats.waiting ?? 0) + waiting
    }
    return stats
  }
}

const states = new WeakMap<object, ServerState>()

export function serverStateOf(server: object): ServerState {
  const state = states.get(server) ?? new ServerState()
  states.set(server, state)
  return state
}
