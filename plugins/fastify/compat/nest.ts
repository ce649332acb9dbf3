import type { FastifyInstance } from 'fastify'
import { BodyError } from '../../../src/core/errors/errors.js'

// NestJS answers an error that is not its own with the status and the message alone.
// Pinned by test/package/stacks.test.ts.

/**
 * Nest leaves no mark on its Fastify instance. But it registers @fastify/middie, and its error handler has the four
 * parameters of Express, where Fastify's have three.
 */
export function mayBeNest(app: FastifyInstance): boolean {
  return app.hasPlugin('@fastify/middie') && app.errorHandler.length === 4
}

/** Adds the code to exactly that answer. Any other payload is the app's own, and is left as it is. */
export function withErrorCode(payload: unknown, error: unknown): unknown {
  if (!(error instanceof BodyError)) return payload
  const { statusCode, message, code } = error
  return payload === JSON.stringify({ statusCode, message }) ? JSON.stringify({ statusCode, message, code }) : payload
}
