import type { FastifyInstance } from 'fastify'
import { deferContinue, deferContinueOnSecondaryServers } from '../../src/core/http/continue.js'
import { guardBegunResponses } from '../../src/core/http/http1.js'
import { descendantsOf, instrumentNotFoundHandler, noteParserLimits } from './compat/fastify-internals.js'
import { ROUTE_HOOKS } from './hooks.js'
import { installParsers } from './parsing/parsers.js'
import { parserLimitWarnings } from './parsing/user-parsers.js'
import type { ServerState } from './routes/server-state.js'

/**
 * Adds the hooks for start-up and closing, in the order in which they run. None is async, so the app's are not delayed.
 */
export function addServerHooks(app: FastifyInstance, server: ServerState): void {
  deferContinue(app.server)
  guardBegunResponses(app.server)
  noteParserLimits(app)

  // Each instance has its own parsers, and may have its own not-found handler.
  app.addHook('onReady', () => {
    const warnings = new Set<string>()
    for (const instance of [app, ...descendantsOf(app)]) {
      installParsers(instance)
      for (const warning of parserLimitWarnings(instance)) warnings.add(warning)
      instrumentNotFoundHandler(instance, ROUTE_HOOKS)
    }
    for (const warning of warnings) process.emitWarning(warning, { code: 'BODY_PARSER_LIMIT' })
  })

  let stopWatching: (() => void) | undefined
  app.addHook('onListen', () => {
    if (app.addresses().length > 1) stopWatching ??= deferContinueOnSecondaryServers(app.server)
  })

  app.addHook('preClose', () => {
    stopWatching?.()
    server.lingers.closing = true
  })
}
