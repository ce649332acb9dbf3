import type { FastifyInstance } from 'fastify'
import { BodyError } from '../../../src/core/errors/errors.js'

// NestJS answers an error that is not its own with the status and the message alone.
// Pinned by test/package/stacks.test.ts.

/** Nest marks its Fastify instance in no way, but it registers this for its middleware. */
export function mayBeNest(app: FastifyInstance): boolean {
  return app.hasPlugin('@fastify/middie')
}

/** Adds the code to exactly that answer. Any other payload is the app's own, and is left as it is. */
export function withErrorCode(payload: unknown, error: unknown): unknown {
  if (!(error instanceof BodyError)) return payload
  const { statusCode, message, code } = error
  return payload === JSON.stringify({ statusCode, message }) ? JSON.stringify({ statusCode, message, code }) : payload
}
