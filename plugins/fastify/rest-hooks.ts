import type { FastifyRequest, onRequestHookHandler } from 'fastify'
import { ignore } from '../../src/bytes.js'
import { type Hook, hookListsOf } from './internals.js'

/** The hooks that the plugin has given a route, in the order in which they run. */
export interface OwnHooks {
  readonly onRequest: Hook[]
  readonly preParsing: Hook[]
  readonly onSend: Hook[]
  /** Does the work of `preParsing` as a last onRequest hook, which is the same moment. */
  readonly admit: onRequestHookHandler
}

/**
 * Each kind of hook that a route has costs it about 1% of a small request, however little the hooks do. So where a kind
 * holds only the plugin's hooks, they leave the route, and the returned function brings back what a body needs.
 * Call this at the route's first request. Pinned by test/plugin/rest-hooks.test.ts.
 */
export function restHooks(request: FastifyRequest, own: OwnHooks): () => void {
  const lists = request.is404 ? undefined : hookListsOf(request)
  if (lists === undefined || !Array.isArray(lists.onRequest)) return ignore
  const { onRequest, onSend } = lists
  const admitsEarly = holdsOnly(lists.preParsing, own.preParsing)
  // Another onRequest hook may answer ahead of the plugin's, and then only onSend would learn of the body.
  const restsOnSend = holdsOnly(onSend, own.onSend) && holdsOnly(onRequest, own.onRequest)
  if (admitsEarly) lists.preParsing = null
  if (restsOnSend) lists.onSend = null
  return () => {
    if (admitsEarly) onRequest.push(own.admit)
    if (restsOnSend) lists.onSend = onSend
  }
}

/** The count decides, as Fastify keeps bound copies. The names leave alone a hook that a tracer has wrapped. */
function holdsOnly(list: Hook[] | null, own: Hook[]): boolean {
  return list?.length === own.length && own.every(({ name }, index) => list[index]?.name === `bound ${name}`)
}
