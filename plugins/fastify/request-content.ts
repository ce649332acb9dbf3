import type { FastifyRequest } from 'fastify'
import { type Content, contentOver } from '../../src/content/content.js'
import { bareStore } from '../../src/content/store.js'
import { BodyError } from '../../src/errors.js'
import { heldBy, NO_BODY, OPTED_OUT } from './held.js'
import { type Scope, scopeOf } from './scope.js'

const empties = new WeakMap<Scope, Content>()

/** The getter behind `request.content`. */
export function requestContent(this: FastifyRequest): Content {
  const held = heldBy(this)
  if (held) return held.content
  const scope = scopeOf(this.server)
  if (held === NO_BODY) {
    const empty = empties.get(scope) ?? withoutBytes(scope)
    empties.set(scope, empty)
    return empty
  }
  const reason =
    held === OPTED_OUT
      ? 'This route leaves its body to Fastify, with config.body set to false. Remove that to use request.content.'
      : 'request.content was used in a hook ahead of fastify-body-reader. Register the plugin before that hook.'
  return withoutBytes(scope, new BodyError('BODY_CONSUMED', reason))
}

function withoutBytes({ budget }: Scope, failure?: BodyError): Content {
  const store = bareStore(budget, undefined)
  if (failure === undefined) store.spool(false).end()
  else store.spool(false).fail(failure)
  return contentOver(store)
}
