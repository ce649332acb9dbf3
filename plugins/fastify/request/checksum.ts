import type { FastifyReply, FastifyRequest } from 'fastify'
import { ignore, isThenable } from '../../../src/core/bytes.js'
import { asError } from '../../../src/core/errors/errors.js'
import { checksumOfHeaders } from '../../../src/core/http/digest-headers.js'
import { Checksum } from '../../../src/core/limit/checksum.js'
import { Cursor } from '../../../src/core/rewind/cursor.js'
import { ReaderState } from '../../../src/core/stream/reader-state.js'
import { skip } from '../../../src/core/stream/scan.js'
import { isStream } from '../../../src/core/stream/sources.js'
import { interceptSend } from '../compat/fastify-internals.js'
import type { Route } from '../routes/route.js'
import type { RequestState } from './request-state.js'

// The plugin's side of the `checksum` option. The intake does the hashing.

/** The check for one request, the error that refuses it, or `undefined` if its body is not checked. */
export function checksumFor(request: FastifyRequest, { checksum }: Route): Checksum | Error | undefined {
  if (checksum === false) return undefined
  try {
    if (checksum === true) return checksumOfHeaders(request.headers)
    const expected = checksum(request)
    if (expected === undefined) return undefined
    if (typeof expected === 'object' && expected !== null && !isThenable(expected)) {
      return new Checksum([expected], 'The checksum')
    }
    if (isThenable(expected)) expected.then(undefined, ignore)
    throw new TypeError('config.body.checksum must return { algorithm, digest } or undefined, and must not be async')
  } catch (error) {
    return asError(error)
  }
}

const kRefusal = Symbol('fastify-body-reader.checksum')
type Checked = FastifyRequest & { [kRefusal]?: Error | undefined }

/** A request with no body has no state. It is checked as zero bytes, and its error waits on the request for preParsing. */
export function checkEmptyBody(request: Checked, route: Route): void {
  if (route.checksum === false) return
  const checksum = checksumFor(request, route)
  request[kRefusal] = checksum instanceof Checksum ? checksum.verify() : checksum
}

export function refusalOfEmptyBody(request: Checked): Error | undefined {
  return request[kRefusal]
}

/** Whether a response must wait: it is a success that is not streamed, and the app has read bytes that are unchecked. */
export function awaitsChecksum({ intake, store }: RequestState, reply: FastifyReply, payload: unknown): boolean {
  if (intake.checksum === undefined || intake.checksum.hasPassed || intake.spool.has(Infinity)) return false
  return reply.statusCode < 400 && store.steps > 0 && !isStream(payload)
}

/** Receives the rest of the body. It resolves when the body has passed its check, or has failed in any way. */
export async function receiveRest(state: RequestState, reply: FastifyReply): Promise<void> {
  const { spool } = state.intake
  let isWaiting = true
  // If an async handler does not return the reply, Fastify sends again when it sees that nothing has gone out.
  interceptSend(reply, (payload, send) => (isWaiting ? reply : send(payload)))
  // By then, a handler that has only returned `reply.send()` is no longer at work.
  await new Promise((resolve) => setImmediate(resolve))
  if (mayStillBeRead(state)) {
    spool.readAhead(true)
    await spool.until(Infinity)
  } else {
    await skip(new ReaderState(new Cursor(spool).takeOver()), Infinity).catch(ignore)
  }
  isWaiting = false
}

/** If not, the rest is hashed and dropped, and takes no room on the disk. */
function mayStillBeRead({ intake, store, lifetime, request }: RequestState): boolean {
  if (intake.spool.isCached || intake.spool.isAwaited || lifetime.isAtWork || store.isRetained) return true
  // @fastify/multipart never lets go of `request.raw`. It only pauses it, at a file that nobody reads.
  return intake.rawStream === undefined ? store.isBeingRead : request.raw.readableFlowing === true
}
