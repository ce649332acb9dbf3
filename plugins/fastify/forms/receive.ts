import type { FastifyRequest } from 'fastify'
import { BodyError } from '../../../src/core/errors/errors.js'
import type { FormLimits } from '../../../src/core/format-settings.js'
import { mediaTypeOf, URL_ENCODED } from '../../../src/core/text/media-type.js'
import { buildForm } from '../../../src/formats/forms/builder.js'
import type { FormValue } from '../../../src/formats/forms/form-value.js'
import { receiveMultipart } from '../../../src/formats/forms/multipart.js'
import { receiveUrlEncoded } from '../../../src/formats/forms/url-encoded.js'
import { typesMissedBy, unsupportedType } from '../request/media-types.js'
import type { RequestState } from '../request/request-state.js'
import type { Route } from '../routes/route.js'
import { keepForm } from './submission.js'

/** The form is received whole, so that its fields can be validated whatever their order. No parser runs after it. */
export async function receiveForm(
  request: FastifyRequest,
  route: Route,
  state: RequestState | undefined,
): Promise<false> {
  const named = typesMissedBy(request)
  if (named !== undefined) throw unsupportedType(named.join(', '))
  const type = mediaTypeOf(request.headers['content-type'])
  const plan = route.forms?.get(type)
  let form: FormValue
  if (state !== undefined) {
    state.decodedAs = 'form'
    const receive = type === URL_ENCODED ? receiveUrlEncoded : receiveMultipart
    form = await receive(state.store, state.settings.formLimits as FormLimits, plan, route.collectsFaults)
  } else if (type === URL_ENCODED) {
    // A browser sends no bytes for a URL-encoded form whose checkboxes are all clear.
    form = buildForm([], plan, route.json)
  } else {
    throw new BodyError('BODY_TRUNCATED', 'The body is empty. Send the form.', { received: 0 })
  }
  const [first] = form.faults
  if (first !== undefined && !route.collectsFaults) throw first.fault.error
  keepForm(request, form)
  request.body = form.body
  return false
}
