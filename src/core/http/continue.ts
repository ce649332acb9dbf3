import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { EventEmitter } from 'node:events'
import { replaceMethod } from '../bytes.js'
import { isHttp2, type RawRequest, type RawResponse } from './messages.js'

// `Expect: 100-continue` (RFC 9110, section 10.1.1). Node sends the 100 at once unless the server has a `checkContinue`
// listener (lib/_http_server.js). The plugin sends it only when the body is wanted. Pinned by
// test/core/http/continue.test.ts.

/**
 * On a request that waits for a 100, this key holds a function that cancels the fallback in `onCheckContinue`. It also
 * marks our listener. The symbol is global, so two installed copies of this package share one listener.
 */
const kContinue = Symbol.for('fastify-body-reader.continue')
type Owed = RawRequest & { [kContinue]?: (() => void) | undefined }

/** Stops Node from sending 100 Continue before anyone has seen the request. */
export function deferContinue(server: EventEmitter): void {
  if (server.listeners('checkContinue').some((listener) => kContinue in listener)) return
  server.on('checkContinue', Object.assign(onCheckContinue, { [kContinue]: true }))
}

/**
 * Does the same for the extra servers that Fastify binds for `localhost`, until the returned function is called.
 * Fastify does not expose them. Node's `net.server.socket` channel reports their sockets, and they share the main
 * request handler.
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
 * Takes charge of a request's 100 Continue. It goes out at `send()`, which the first read calls, or just before a
 * response whose status passes `isWanted`. Returns `undefined` if the client is not waiting for one.
 */
export function claimContinue(
  raw: Owed,
  res: RawResponse,
  isWanted: (status: number) => boolean,
): Continue | undefined {
  if (raw[kContinue] === undefined) return undefined
  raw[kContinue]()
  // If an earlier hook has written the response's headers, the fallback has sent the 100 before them.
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

/**
 * Calls `listener` just before the response's headers go out. On HTTP/2 an app can skip `writeHead`, so `respond` is
 * wrapped.
 */
function beforeStatus(res: RawResponse, listener: (status: number) => void): void {
  if (isHttp2(res)) {
    const respond = res.stream.respond.bind(res.stream)
    replaceMethod(res.stream, 'respond', (headers, options) => {
      listener(Number(headers?.[':status'] ?? 200))
      respond(headers, options)
    })
    return
  }
  const target = res as { writeHead(status: number, ...rest: unknown[]): unknown }
  const writeHead = target.writeHead.bind(res)
  replaceMethod(target, 'writeHead', (status, ...rest) => {
    listener(Number(status))
    return writeHead(status, ...rest)
  })
}

/**
 * The listener gets requests outside the plugin's scope too. Those get their 100 at their first read or their response.
 */
function onCheckContinue(this: EventEmitter, raw: Owed, res: RawResponse): void {
  // If the app has its own listener, that one sends the 100 and emits the request.
  if (this.listenerCount('checkContinue') > 1) return
  const { _read } = raw
  const owed = oweContinue(res, () => true)
  replaceMethod(raw, '_read', (size) => {
    raw[kContinue] = undefined
    owed.send()
    _read.call(raw, size)
  })
  replaceMethod(raw, kContinue, () => {
    raw[kContinue] = undefined
    raw._read = _read
    owed.isOwed = false
  })
  this.emit('request', raw, res)
}
