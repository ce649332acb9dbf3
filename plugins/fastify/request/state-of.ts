import type { FastifyRequest } from 'fastify'
import type { RequestState } from './request-state.js'

const kState = Symbol.for('fastify-body-reader.state')
type WithState = FastifyRequest & { [kState]?: RequestState | null }

/**
 * The request's state. It is `null` with no body or `config.body: false`, and `undefined` before the plugin's first
 * hook.
 */
export function stateOf(request: WithState): RequestState | null | undefined {
  return request[kState]
}

export function setState(request: WithState, state: RequestState | null): void {
  request[kState] = state
}
