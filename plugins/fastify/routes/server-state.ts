import { Usage } from '../../../src/content/budget.js'
import type { BodyErrorCode } from '../../../src/errors.js'
import { Lingering } from '../../../src/http/linger.js'

export interface BodyReaderStats {
  /** Bytes of cached bodies that are in memory. */
  memoryBytes: number
  /** Bytes of bodies that are in temporary files. */
  diskBytes: number
  openFiles: number
  /** Connections that are discarding a body, or closing after a refusal. */
  lingering: number
  /** How often each error has refused a request since the server started. */
  rejected: Partial<Record<BodyErrorCode, number>>
}

/** What all registrations on one server share. */
export class ServerState {
  readonly usage: Usage = new Usage()
  readonly lingering: Lingering = new Lingering()
  readonly rejected: BodyReaderStats['rejected'] = {}

  stats(): BodyReaderStats {
    return { ...this.usage, lingering: this.lingering.all.size, rejected: { ...this.rejected } }
  }
}

const states = new WeakMap<object, ServerState>()

export function serverStateOf(server: object): ServerState {
  const state = states.get(server) ?? new ServerState()
  states.set(server, state)
  return state
}
