import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { EventEmitter } from 'node:events'
import { isHttp2, type RawRequest, type RawResponse } from './messages.js'

// Pinned by test/core/http/continue.test.ts.

/**
 * On a request that is owed a 100, a function that removes the fallbacks which would send it. The key also
 * marks the listener, and is shared so that two installed copies of this package need only one.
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

/**
 * The one place that decides when `100 Continue` goes out: when the returned function is called, as the first read
 * does, or else just ahead of the head of a response for which `isWanted` holds, however that head is written.
 * Gives `undefined` if the request is owed none.
 */
export function claimContinue(
  raw: Owed,
  res: RawResponse,
  isWanted: (status: number) => boolean,
): Continue | undefined {
  if (raw[kContinue] === undefined) return undefined
  raw[kContinue]()
  // A hook ahead of the plugin's has written the head, and the 100 has gone out in front of it.
  return res.headersSent ? undefined : oweContinue(res, isWanted)
}

export interface Continue {
  isOwed: boolean
  send(): void
}

function oweContinue(res: RawResponse, isWanted: (status: number) => boolean): Continue {
  const owed = {
    isOwed: true,
    send(): void {
      if (!owed.isOwed) return
      owed.isOwed = false
      // Node throws for an HTTP/2 stream that the client has just reset.
      if (!isHttp2(res) || !(res.stream.destroyed || res.stream.closed)) res.writeContinue()
    },
  }
  beforeStatus(res, (status) => {
    if (owed.isOwed && isWanted(status)) owed.send()
    owed.isOwed = false
  })
  return owed
}

/** Calls `listener` just before the head goes out. On HTTP/2, an app can write that on the stream, past `writeHead`. */
function beforeStatus(res: RawResponse, listener: (status: number) => void): void {
  if (isHttp2(res)) {
    const respond = res.stream.respond.bind(res.stream)
    res.stream.respond = (headers, options) => {
      listener(Number(headers?.[':status'] ?? 200))
      respond(headers, options)
    }
    return
  }
  const target = res as { writeHead(status: number, ...rest: unknown[]): unknown }
  const writeHead = target.writeHead.bind(res)
  target.writeHead = (status, ...rest) => {
    listener(Number(status))
    return writeHead(status, ...rest)
  }
}

/** The listener is server-wide, so a request that no intake claims gets its 100 at its first read or its response. */
function onCheckContinue(this: EventEmitter, raw: Owed, res: RawResponse): void {
  // A listener of the user's answers the expectation and dispatches the request.
  if (this.listenerCount('checkContinue') > 1) return
  const { _read } = raw
  const owed = oweContinue(res, () => true)
  raw._read = (size) => {
    raw[kContinue] = undefined
    owed.send()
    _read.call(raw, size)
  }
  raw[kContinue] = () => {
    raw[kContinue] = undefined
    raw._read = _read
    owed.isOwed = false
  }
  this.emit('request', raw, res)
}
