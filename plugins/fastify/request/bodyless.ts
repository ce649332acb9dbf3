import type { FastifyReply, FastifyRequest } from 'fastify'
import { onResponseClose } from '../../../src/core/http/messages.js'
import { followsResponseHooks } from '../compat/fastify-internals.js'
import { scopeOf } from '../routes/scope.js'
import { RequestLifetime } from './request-lifetime.js'
import { stateOf } from './state-of.js'

// A request with no body has no state, so that a GET stays cheap. But it may call `forward`, whose answer must live as
// long as the request. So it keeps a small record, from which its lifetime can be started late.

const kRecord = Symbol('fastify-body-reader.bodyless')
type Recorded = FastifyRequest & { [kRecord]?: BodylessRequest }

export class BodylessRequest {
  readonly reply: FastifyReply
  lifetime: RequestLifetime | undefined = undefined
  /** How far the handler had come before there was a lifetime to tell, and what it returned. */
  stage: 'ahead' | 'running' | 'returned' = 'ahead'
  result: unknown = undefined

  constructor(request: Recorded, reply: FastifyReply) {
    this.reply = reply
    request[kRecord] = this
  }

  returned(result: unknown): void {
    this.stage = 'returned'
    this.result = result
  }
}

export function bodylessOf(request: Recorded): BodylessRequest | undefined {
  return request[kRecord]
}

/** The lifetime of a request, if it has one yet. */
export function lifetimeOf(request: FastifyRequest): RequestLifetime | undefined {
  return (stateOf(request) ?? bodylessOf(request))?.lifetime
}

/** The same, started now if need be. `undefined` outside the plugin's scope, and once onResponse hooks may have run. */
export function startLifetime(request: FastifyRequest): RequestLifetime | undefined {
  const record = bodylessOf(request)
  if (record === undefined || record.lifetime !== undefined) return lifetimeOf(request)
  const { reply, stage } = record
  const hasHooks = followsResponseHooks(request)
  if (hasHooks && reply.raw.writableEnded) return undefined

  const lifetime = new RequestLifetime(reply, undefined, scopeOf(request).linger.time)
  record.lifetime = lifetime
  if (hasHooks) lifetime.followResponseHooks()
  if (stage !== 'ahead') lifetime.handlerBegan()
  if (stage === 'returned') lifetime.handlerReturned(record.result)
  onResponseClose(request.raw, reply.raw, () => lifetime.responseEnded())
  return lifetime
}
