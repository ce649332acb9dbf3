import type { FastifyRequest } from 'fastify'
import { BodyError } from '../../../src/core/errors/errors.js'
import { adviceFor } from '../../../src/core/text/media-type.js'
import type { RequestState } from './request-state.js'

export function unsupportedType(accept: string, advice?: string): BodyError {
  const send = advice === undefined ? 'Send' : `${advice}, and send`
  const message = `The body's Content-Type is missing or is not supported here. ${send} one of ${accept}.`
  return new BodyError('BODY_UNSUPPORTED_TYPE', message, { headers: { accept } })
}

/**
 * Refuses a body whose type the `types` option does not list. With no Content-Length, it waits to see if there is a
 * body.
 */
export function checkType({ route, settings, intake }: RequestState): Promise<void> | undefined {
  const { types } = route
  const { spool } = intake
  if (types === false || types.has(settings.type)) return undefined
  const judge = (): void => {
    if (spool.size !== 0) intake.fail(unsupportedType(types.list, adviceFor(settings.type, types)))
  }
  if (spool.size !== undefined || intake.owesContinue) return void judge()
  return new Promise((resolve) => spool.wait(0, () => resolve(judge())))
}

/**
 * The types in `schema.body.content`, if the request's type is not one of them: Fastify would then validate nothing.
 * Early Fastify 5 has no `mediaType`, and looks the type up as the client spelt it.
 */
export function typesMissedBy(request: FastifyRequest): string[] | undefined {
  const validators: unknown = request.getValidationFunction('body')
  if (typeof validators !== 'object' || validators === null) return undefined
  const type = request.mediaType ?? request.headers['content-type']?.split(';', 1)[0] ?? ''
  return Object.hasOwn(validators, type) ? undefined : Object.keys(validators)
}
