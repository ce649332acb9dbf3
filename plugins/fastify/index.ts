import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import { checkInternals } from './compat/fastify-internals.js'
import { onError, onRequest, onRoute, onSend, preParsing } from './hooks.js'
import { sendParts, sendPrefixed } from './reply/send.js'
import { requestContent } from './request/content.js'
import { replyThen } from './request/handler.js'
import { limitBody } from './request/limit-body.js'
import type { BodyReaderOptions } from './routes/options.js'
import { probeSpoolDir, registerScope } from './routes/scope.js'
import { addServerHooks } from './server-hooks.js'

export type { ExpectedDigest } from '../../src/core/limit/checksum.js'
export type { FieldError } from '../../src/formats/forms/field-errors.js'
export * from '../../src/io.js'
export { BodyErrorResponse } from './error-schema.js'
export { type Submission, submissionOf } from './forms/submission.js'
export type { BodyOptions, BodyReaderOptions, BodyReaderStats, Prefix } from './types.js'

async function bodyReader(app: FastifyInstance, options: BodyReaderOptions): Promise<void> {
  checkInternals(app)

  // A nested registration only records its options. The outer one's hooks reach this scope, and look them up.
  const { server, budget, isNested } = registerScope(app, options)
  if (options.spool?.dir !== undefined) await probeSpoolDir(budget)
  if (isNested) return

  // What the plugin adds to Fastify's objects.
  app.decorate('bodyReader', { stats: () => server.stats() })
  app.decorateRequest('content', { getter: requestContent })
  app.decorateRequest('limitBody', limitBody)
  app.decorateReply('sendParts', sendParts)
  app.decorateReply('sendPrefixed', sendPrefixed)
  app.decorateReply('then', replyThen)

  // The life of a request.
  app.addHook('onRoute', onRoute)
  app.addHook('onRequest', onRequest)
  app.addHook('preParsing', preParsing)
  app.addHook('onError', onError)
  app.addHook('onSend', onSend)

  // The life of the server: parsers, listeners and closing.
  addServerHooks(app, server)
}

/**
 * Limits every request body, and gives it to your routes as `request.content`. Register it above your routes.
 * @example await app.register(bodyReader, { limit: '1mb' })
 */
const plugin: FastifyPluginAsync<BodyReaderOptions> = fastifyPlugin(bodyReader, {
  name: 'fastify-body-reader',
  fastify: '5.x || ^6.0.0-alpha.0',
})

export default plugin
