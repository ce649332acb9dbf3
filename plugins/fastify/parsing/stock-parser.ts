import type { Readable } from 'node:stream'
import type { FastifyRequest } from 'fastify'
import { LimitReader } from '../../../src/api/limit-reader.js'
import { BodyError, blameClient } from '../../../src/core/errors/errors.js'
import { load } from '../../../src/core/load.js'

type Payload = Readable & { receivedEncodedLength?: number }

const errors = async () => (await load('fastify', () => import('./fastify-errors.js'))).errorCodes

export async function refuseType(): Promise<never> {
  throw new (await errors()).FST_ERR_CTP_INVALID_MEDIA_TYPE()
}

/**
 * Reads a body as Fastify's built-in parsers do, with its errors. Parsers belong to a scope and not to a route, so a
 * route with `config: { body: false }` still gets the plugin's.
 */
export async function readAsStock(request: FastifyRequest, payload: Payload): Promise<string> {
  const { bodyLimit } = request.routeOptions
  const length = request.headers['content-length']
  if (Number(length) > bodyLimit) throw new (await errors()).FST_ERR_CTP_BODY_TOO_LARGE()

  const bytes = await new LimitReader(payload, bodyLimit).readAll().catch(async (error: Error) => {
    const isTooLarge = error instanceof BodyError && error.code === 'BODY_TOO_LARGE'
    throw blameClient(isTooLarge ? new (await errors()).FST_ERR_CTP_BODY_TOO_LARGE() : error)
  })
  if (length !== undefined && (payload.receivedEncodedLength || bytes.length) !== Number(length)) {
    throw new (await errors()).FST_ERR_CTP_INVALID_CONTENT_LENGTH()
  }
  return bytes.toString()
}
