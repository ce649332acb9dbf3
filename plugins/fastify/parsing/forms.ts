import type { FastifyReply, FastifyRequest } from 'fastify'
import { BodyError } from '../../../src/errors/errors.js'
import type { FormValue } from '../../../src/forms/form-value.js'
import { receiveMultipart } from '../../../src/forms/multipart.js'
import { receiveUrlEncoded } from '../../../src/forms/url-encoded.js'
import type { FormLimits } from '../../../src/multipart/limits.js'
import { mediaTypeOf, URL_ENCODED } from '../../../src/text/media-type.js'
import { typesMissedBy, unsupportedType } from '../request/media-types.js'
import type { RequestState } from '../request/request-state.js'
import type { Route } from '../routes/route.js'

const withStandIns = new WeakMap<FastifyRequest, FormValue>()

/** The form is received whole, so that its fields can be validated whatever their order. No parser runs after it. */
export async function receiveForm(
  request: FastifyRequest,
  route: Route,
  state: RequestState | undefined,
): Promise<false> {
  const named = typesMissedBy(request)
  if (named !== undefined) throw unsupportedType(named.join(', '))
  const type = mediaTypeOf(request.headers['content-type'])
  if (state === undefined) {
    // A browser sends no bytes for a URL-encoded form whose checkboxes are all clear.
    if (type !== URL_ENCODED)
      throw new BodyError('BODY_TRUNCATED', 'The body is empty. Send the form.', { received: 0 })
    request.body = Object.create(null)
    return false
  }
  state.decodedAs = 'form'
  const receive = type === URL_ENCODED ? receiveUrlEncoded : receiveMultipart
  const filled = await receive(state.store, state.rules.formLimits as FormLimits, route.forms?.get(type))
  if (filled.hasStandIns) withStandIns.set(request, filled)
  request.body = filled.body
  return false
}

/** The first preHandler hook of a route with the `form` option. */
export function restoreFilenames(request: FastifyRequest, _reply: FastifyReply, done: () => void): void {
  withStandIns.get(request)?.restoreFilenames(request.body)
  done()
}
