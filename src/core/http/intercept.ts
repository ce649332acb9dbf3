import { Readable } from 'node:stream'
import { toBuffer } from '../bytes.js'
import { BodyError } from '../errors/errors.js'

// Node hands a request its bytes through `push`, and a consumer asks for them through `_read`. Both are replaced by
// shared functions, as closures on each request are slow. Pinned by test/core/http/raw-request.test.ts.

/** Whoever has taken over a request stream. */
export interface Receiver {
  /** Says whether the source should go on. */
  receive(piece: Buffer): boolean
  receiveEnd(): void
  /** Answers a `_read` on the raw request. */
  feedRaw(): void
}

const kReceiver = Symbol('fastify-body-reader.receiver')
type Taken = Readable & { [kReceiver]?: Receiver | undefined }

/** Gives the request's own `_read`, which starts its source. */
export function takeOver(raw: Taken, receiver: Receiver): Readable['_read'] {
  const read = raw._read
  raw[kReceiver] = receiver
  raw.push = pushToReceiver
  raw._read = readFromReceiver
  return read
}

export function receiverOf(raw: Taken | null | undefined): Receiver | undefined {
  return raw?.[kReceiver]
}

/** Node keeps a connection's last request until the next one comes, and must not keep its body with it. */
export function letGo(raw: Taken): void {
  raw[kReceiver] = undefined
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

function pushToReceiver(
  this: Taken,
  piece: Uint8Array | string | null | undefined,
  encoding?: BufferEncoding,
): boolean {
  const receiver = this[kReceiver]
  if (receiver === undefined) return false
  if (piece === undefined) return true
  if (piece !== null) return receiver.receive(toBuffer(piece, 'A piece of a request', encoding))
  receiver.receiveEnd()
  return false
}

function readFromReceiver(this: Taken): void {
  const receiver = this[kReceiver]
  if (receiver !== undefined) {
    receiver.feedRaw()
  } else if (this.listenerCount('error') > 0) {
    const message = 'request.raw was first read after its request was over. Start reading sooner.'
    process.nextTick(() => this.emit('error', new BodyError('BODY_RELEASED', message)))
  }
}
