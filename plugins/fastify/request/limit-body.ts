import type { FastifyRequest } from 'fastify'
import { parseSize, type Size } from '../../../src/arguments.js'
import { routeOf } from '../routes/route.js'
import { limitAhead } from './request-rules.js'
import { stateOf } from './request-state.js'

/** The method behind `request.limitBody`. */
export function limitBody(this: FastifyRequest, size: Size): void {
  const limit = parseSize(size, 'The size for limitBody')
  if (routeOf(this) === undefined) {
    throw new Error(
      'This route leaves its body to Fastify, with config.body set to false. Remove that to use limitBody.',
    )
  }
  const state = stateOf(this)
  if (state === undefined) limitAhead(this, limit)
  const error = state?.lowerLimit(limit)
  if (!state || error === undefined || !state.pastOnRequest) return
  // In a hook this may be a callback, where a throw would go uncaught. So the handler is kept from running instead.
  if (state.route.isDeclared && !state.lifetime.isInHandler) state.blocksHandler = true
  else throw error
}
