import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { EventEmitter } from 'node:events'
import { isHttp2, type RawRequest, type RawResponse } from './messages.js'

// Pinned by test/http/continue.test.ts.

/**
 * On a request that is owed a 100, a function that removes the fallbacks which would send it. It also marks the
 * listener, and is shared so that two installed copies of this package need only one.
 */
const kContinue = Symbol.for('fastify-body-reader.continue')
type Owed = RawRequest & { [kContinue]?: (() => void) | undefined }

/** Stops Node from sending 100 Continue before anyone has seen the request. */
export function deferContinue(server: EventEmitter): void {
  if (server.listeners('checkContinue').some((listener) => kContinue in listener)) return
  server.on('checkContinue', Object.assign(onCheckContinue, { [kContinue]: true }))
}

/**
 * Does the same for the further servers that Fastify binds for `localhost`, until the returned function is called.
 * Fastify does not expose them, but their sockets are announced, and they share the main server's request handler.
 */
export function deferContinueOnSecondaryServers(main: EventEmitter): () => void {
  const handlers = main.listeners('request')
  const onSocket = (message: unknown): void => {
    const { server } = (message as { socket: { server?: EventEmitter } }).socket
    if (server?.listeners('request').some((handler) => handlers.includes(handler))) deferContinue(server)
  }
  subscribe('net.server.socket', onSocket)
  return () => unsubscribe('net.server.socket', onSocket)
}

/** Takes over the duty to send the request's 100, and says whether there is one. */
export function claimContinue(raw: Owed): boolean {
  const disarm = raw[kContinue]
  disarm?.()
  return disarm !== undefined
}

/** Node throws for an HTTP/2 stream that the client has just reset. */
export function writeContinue(res: RawResponse): void {
  if (!isHttp2(res) || !(res.stream.destroyed || res.stream.closed)) res.writeContinue()
}

/** The listener is server-wide, so a request that no intake claims gets its 100 at its first read or its response. */
function onCheckContinue(this: EventEmitter, raw: Owed, res: RawResponse): void {
  // A listener of the user's answers the expectation and dispatches the request.
  if (this.listenerCount('checkContinue') > 1) return
  const head = res as { writeHead(...parts: unknown[]): unknown }
  const { _read } = raw
  const { writeHead } = head
  const send = (): void => {
    if (claimContinue(raw)) writeContinue(res)
  }
  raw[kContinue] = () => {
    raw[kContinue] = undefined
    raw._read = _read
  }
  raw._read = (size) => {
    send()
    _read.call(raw, size)
  }
  head.writeHead = (...parts) => {
    send()
    return writeHead.apply(res, parts)
  }
  this.emit('request', raw, res)
}
