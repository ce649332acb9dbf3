import { Readable } from 'node:stream'
import { toBuffer } from '../bytes.js'
import { BodyError } from '../errors/errors.js'
import type { Intake } from './intake.js'

// Node gives a request its bytes through `push`, and a consumer asks for them through `_read`. The plugin replaces both
// on each request. The replacements are shared functions, as closures would be slower. Pinned by
// test/core/http/raw-request.test.ts.

const kIntake = Symbol('fastify-body-reader.intake')
type Taken = Readable & { [kIntake]?: Intake | undefined }

/** Routes the request's bytes to `intake`. Returns the original `_read`, which asks the socket for more. */
export function takeOver(raw: Taken, intake: Intake): Readable['_read'] {
  const read = raw._read
  raw[kIntake] = intake
  raw.push = pushToIntake
  raw._read = readFromIntake
  return read
}

export function intakeOf(raw: Taken | null | undefined): Intake | undefined {
  return raw?.[kIntake]
}

/**
 * Node keeps a connection's last request until the next one comes. This keeps the body from staying in memory with it.
 */
export function detachIntake(raw: Taken): void {
  raw[kIntake] = undefined
}

/**
 * Ends `request.raw` if somebody listens for that. Tracers and `request.signal` wait for its end without reading it.
 */
export function endForListeners(raw: Readable): void {
  const { end, close } = (raw as unknown as { _events: { end?: unknown; close?: unknown } })._events
  if (close === undefined && (end === undefined || isNodesOwn(end))) return
  Readable.prototype.push.call(raw, null)
  raw.resume()
}

let nodesOwn: unknown

/**
 * Node's own `end` listener is `clearIncoming` (lib/_http_server.js). It is cached, as reading a function's name is
 * slow.
 */
function isNodesOwn(listener: unknown): boolean {
  if (nodesOwn === undefined && (listener as { name?: string }).name === 'clearIncoming') nodesOwn = listener
  return listener === nodesOwn
}

function pushToIntake(this: Taken, piece: Uint8Array | string | null | undefined, encoding?: BufferEncoding): boolean {
  const intake = this[kIntake]
  if (intake === undefined) return false
  if (piece === undefined) return true
  if (piece !== null) return intake.receive(toBuffer(piece, 'A piece of a request', encoding))
  intake.receiveEnd()
  return false
}

function readFromIntake(this: Taken): void {
  const intake = this[kIntake]
  if (intake !== undefined) {
    intake.feedRaw()
  } else if (this.listenerCount('error') > 0) {
    const message = 'request.raw was first read after its request was over. Start reading sooner.'
    process.nextTick(() => this.emit('error', new BodyError('BODY_RELEASED', message)))
  }
}
