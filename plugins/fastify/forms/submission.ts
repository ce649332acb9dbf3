import type { FastifyReply, FastifyRequest } from 'fastify'
import { twoCopies } from '../../../src/core/errors/errors.js'
import { STRICT_JSON } from '../../../src/core/format-settings.js'
import { buildForm } from '../../../src/formats/forms/builder.js'
import { type FieldError, fieldErrorsOf } from '../../../src/formats/forms/field-errors.js'
import type { FormValue } from '../../../src/formats/forms/form-value.js'
import { listIn } from '../../../src/formats/forms/issues.js'
import { stepTo } from '../../../src/formats/json/pointer.js'
import { runFirstAfterValidation } from '../compat/fastify-internals.js'
import { stateOf } from '../request/state-of.js'
import { type Scope, scopeOf } from '../routes/scope.js'
import { ServerState } from '../routes/server-state.js'

// A form's way through Fastify's validation. Pinned by test/fastify/forms/submission.test.ts.

/** What a person has sent, and what is wrong with it. */
export interface Submission {
  /** The texts as they were typed, without the files. */
  readonly fields: URLSearchParams
  /** One error for each input that is wrong. */
  readonly errors: FieldError[]
}

type ValidationError = NonNullable<FastifyRequest['validationError']> & { statusCode?: number }

/** One request's form, from when it is built until Fastify has validated it. */
class Pending {
  readonly form: FormValue
  stage: 'built' | 'validating' | 'waiting' | 'settled' = 'built'
  /** What `validationError` held when the synchronous part of validation was over. */
  earlyError: unknown = undefined
  /** The validator's errors about the body. */
  reported: unknown[] = []
  thrown: Error | undefined = undefined

  constructor(form: FormValue) {
    this.form = form
  }
}

const kPending = Symbol('fastify-body-reader.form')
type Request = FastifyRequest & { [kPending]?: Pending }

export function keepForm(request: Request, form: FormValue): void {
  request[kPending] = new Pending(form)
}

/** A request that is no form, such as JSON on the same route, has no fields. */
function pendingOf(request: Request): Pending {
  request[kPending] ??= new Pending(buildForm([], undefined, STRICT_JSON))
  return request[kPending]
}

/** The last preValidation hook of a route with the `form` option. Fastify runs the validator inside `done`. */
export function beforeValidation(request: Request, _reply: FastifyReply, done: () => void): void {
  const pending = pendingOf(request)
  pending.form.beforeValidation(request)
  attachOurs(request, pending)
  runFirstAfterValidation(request, afterValidation)
  pending.stage = 'validating'
  done()
  pending.earlyError = request.validationError
  if (pending.stage === 'validating') pending.stage = 'waiting'
}

/** An error handler sees the form's own values, as a handler would have. */
export function restoreForm(request: Request): void {
  request[kPending]?.form.afterValidation(request)
}

/** The first preHandler hook of such a route. */
function afterValidation(request: Request, _reply: FastifyReply, done: () => void): void {
  settle(request, pendingOf(request))
  done()
}

/** Reads the validator's result, once. If the validator failed, Fastify has overwritten our `validationError`. */
function settle(request: Request, pending: Pending): void {
  const { form, stage } = pending
  if (stage === 'settled') return
  pending.stage = 'settled'
  form.afterValidation(request)
  const error = request.validationError as ValidationError | undefined
  if (error === undefined || Object.is(error, form.faults[0]?.fault.error)) return

  // Tells a validator that crashed from one that found errors. Fastify gives a throw the status 500. A rejected promise
  // gets 400 either way, so a crash shows only in having no list of errors.
  const list = listIn(error)
  const isRejection = stage === 'waiting' && error !== pending.earlyError && list === undefined
  if (error.statusCode === 500 || isRejection) {
    pending.thrown = Object.assign(error, { statusCode: 500 })
    return
  }
  if (error.validationContext === 'body') pending.reported = list ?? [{ message: error.message }]
  attachOurs(request, pending)
}

/** Sets `validationError` to the form's first fault: the error that would be thrown without `attachValidation`. */
function attachOurs(request: Request, { form, reported }: Pending): void {
  const error = form.faults[0]?.fault.error
  if (error === undefined) return
  stateOf(request)?.applyLimitStatus(error)
  const ours = form.faults.map(({ fault: { keyword, message }, slot }) => {
    return { keyword, instancePath: slot?.keys.map(stepTo).join('') ?? '', schemaPath: '#', params: {}, message }
  })
  // The list can hold the sender's keys, so it is not enumerable, and stays out of logs.
  const validation = { value: [...ours, ...reported], configurable: true, writable: true }
  request.validationError = Object.assign(Object.defineProperty(error, 'validation', validation), {
    validationContext: 'body',
  }) as never
}

/**
 * What a person typed into a form, and an error for each input that is wrong. The route needs `form` and
 * `attachValidation`. If the validator itself has thrown, this throws that error again.
 *
 * @example
 * if (request.validationError) {
 *   const { fields, errors } = submissionOf(request)
 *   fields.get('price') // '12,50'
 *   errors[0] // { name: 'price', keyword: 'type', message: 'must be number' }
 * }
 */
export function submissionOf(
  request: Pick<FastifyRequest, 'validationError'> & { readonly body: unknown },
): Submission {
  const own = request as Request
  const scope = scopeOf(own) as Scope | undefined
  if (scope !== undefined && !(scope.server instanceof ServerState)) throw twoCopies()
  const isAheadOfValidation = own[kPending]?.stage === 'built'
  const pending = pendingOf(own)
  if (!isAheadOfValidation) settle(own, pending)
  if (pending.thrown !== undefined) throw pending.thrown
  const fields = new URLSearchParams()
  for (const { name, value } of pending.form.entries) if (typeof value === 'string') fields.append(name, value)
  return { fields, errors: fieldErrorsOf(pending.form, pending.reported, request.body) }
}
