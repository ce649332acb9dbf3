import type { FastifyRequest } from 'fastify'
import { type Content, contentOver } from '../../../src/api/content.js'
import { BodyError } from '../../../src/core/errors/errors.js'
import { mayHaveBody } from '../../../src/core/http/protocols.js'
import { emptyStore } from '../../../src/core/rewind/store.js'
import { mediaTypeOf, URL_ENCODED } from '../../../src/core/text/media-type.js'
import { isBodyless, routeOf } from '../routes/route.js'
import { scopeOf } from '../routes/scope.js'
import { checkType } from './media-types.js'
import { stateOf } from './state-of.js'

const empties = new WeakMap<FastifyRequest, Content>()

/** The getter behind `request.content`. */
export function requestContent(this: FastifyRequest): Content {
  const state = stateOf(this)
  // An onRequest hook is about to read. `types` is checked first, so that no 100 Continue asks for a refused body.
  if (state && !state.pastOnRequest) void checkType(state)
  if (state) return state.content
  // A URL-encoded form may have no bytes, and is still a form.
  const formType = mediaTypeOf(this.headers['content-type']) === URL_ENCODED ? URL_ENCODED : undefined
  const content = empties.get(this) ?? contentOver(emptyStore(scopeOf(this).budget, whyAbsent(this), formType))
  if (state === null) empties.set(this, content)
  return content
}

/** The error for reading `request.content` where the plugin has no state. `undefined` if the request has no body. */
function whyAbsent(request: FastifyRequest): BodyError | undefined {
  if (stateOf(request) === undefined) {
    return new BodyError(
      'BODY_CONSUMED',
      'request.content was used in a hook ahead of fastify-body-reader. Register the plugin before that hook.',
    )
  }
  if (routeOf(request) !== undefined || (isBodyless(request.method) && !mayHaveBody(request.raw))) return undefined
  return new BodyError(
    'BODY_CONSUMED',
    'This route leaves its body to Fastify, with config.body set to false. Remove that to use request.content.',
  )
}
