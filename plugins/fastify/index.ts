import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import { onError, onRequest, onSend, preParsing } from './hooks.js'
import { descendantsOf } from './internals.js'
import { onRoute } from './on-route.js'
import type { BodyReaderOptions } from './options.js'
import { installParsers } from './parsers.js'
import { sendParts, sendPrefixed } from './reply.js'
import { requestContent } from './request-content.js'
import { kScope, makeScope, type Scope, scopeOf } from './scope.js'
import { thenAndTell } from './tracking.js'
import { deferContinue, deferContinueOnTwins } from './transport/continue.js'
import { guardBegunResponses } from './transport/http1.js'

export * from '../../src/io.js'
export { BodyErrorResponse } from './error-schema.js'
export type { BodyOptions, BodyReaderOptions, BodyReaderStats, Prefix } from './types.js'

async function bodyReader(app: FastifyInstance, options: BodyReaderOptions): Promise<void> {
  if (Object.hasOwn(app, kScope)) {
    throw new Error('fastify-body-reader is already registered here. For other options, use config.body or a scope.')
  }
  const outer: Scope | undefined = scopeOf(app)
  const scope = await makeScope(app, options, outer)
  app.decorate(kScope, scope)
  // The outer registration's hooks reach this scope, and find its options.
  if (outer !== undefined) return

  app.decorate('bodyReader', { stats: () => scope.ledger.stats() })
  app.decorateRequest('content', { getter: requestContent })
  app.decorateReply('sendParts', sendParts)
  app.decorateReply('sendPrefixed', sendPrefixed)
  app.decorateReply('then', thenAndTell)

  app.addHook('onRoute', onRoute)
  app.addHook('onRequest', onRequest)
  app.addHook('preParsing', preParsing)
  app.addHook('onError', onError)
  app.addHook('onSend', onSend)
  addParsers(app)
  addServerHooks(app, scope)
}

/** Each instance has its own table of parsers, copied from its parent's when it is made. */
function addParsers(app: FastifyInstance): void {
  const instances = [app, ...descendantsOf(app)]
  app.addHook('onRegister', (child) => void instances.push(child))
  app.addHook('onReady', async () => instances.splice(0).forEach(installParsers))
}

function addServerHooks(app: FastifyInstance, { ledger }: Scope): void {
  let stopWatching: (() => void) | undefined
  deferContinue(app.server)
  guardBegunResponses(app.server)
  app.addHook('onListen', async () => {
    if (app.addresses().length > 1) stopWatching ??= deferContinueOnTwins(app.server)
  })
  app.addHook('preClose', async () => {
    stopWatching?.()
    ledger.lingering.close()
  })
}

const plugin: FastifyPluginAsync<BodyReaderOptions> = fastifyPlugin(bodyReader, {
  name: 'fastify-body-reader',
  fastify: '5.x',
})

export default plugin
