import type { FastifyRequest } from 'fastify'
import { parseSize, type Size } from '../../../src/core/arguments.js'
import { routeOf } from '../routes/route.js'
import { limitAhead } from './request-settings.js'
import { stateOf } from './state-of.js'

/** The method behind `request.limitBody`. */
export function limitBody(this: FastifyRequest, size: Size): void {
  const limit = parseSize(size, 'The size for limitBody')
  const state = stateOf(this)
  if (!state && routeOf(this) === undefined) {
    throw new Error(
      'This route leaves its body to Fastify, with config.body set to false. Remove that to use limitBody.',
    )
  }
  if (state === undefined) limitAhead(this, limit)
  const refusal = state?.lowerLimit(limit)
  if (refusal === undefined) return
  if (state?.lifetime.isInHandler) throw refusal.error
  // A hook may call this from a callback, where a throw would go uncaught. So the handler throws the error instead.
  refusal.blocksHandler = true
}
