import { Readable } from 'node:stream'
import { toBuffer } from '../bytes.js'
import { BodyError } from '../errors/errors.js'
import type { Intake } from './intake.js'

// Node hands a request its bytes through `push`, and a consumer asks for them through `_read`. Both are replaced by
// shared functions, as closures on each request are slow. Pinned by test/core/http/raw-request.test.ts.

const kIntake = Symbol('fastify-body-reader.intake')
type Taken = Readable & { [kIntake]?: Intake | undefined }

/** Gives the request's own `_read`, which starts its source. */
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

/** Node keeps a connection's last request until the next one comes, and must not keep its body with it. */
export function detachIntake(raw: Taken): void {
  raw[kIntake] = undefined
}

/** Tracers and `request.signal` wait for the end of a stream that they do not read. */
export function endForListeners(raw: Readable): void {
  const { end, close } = (raw as unknown as { _events: { end?: unknown; close?: unknown } })._events
  if (close === undefined && (end === undefined || isNodesOwn(end))) return
  Readable.prototype.push.call(raw, null)
  raw.resume()
}

let nodesOwn: unknown

/** Node has a listener of its own for the end, which only tidies up. Looking up a function's name is slow. */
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
