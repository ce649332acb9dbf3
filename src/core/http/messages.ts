import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2'
import type { Socket } from 'node:net'
import { replaceMethod } from '../bytes.js'
import { type BodyError, bodyError, quoted } from '../errors/errors.js'
import { destroyIfStuck } from './stuck-streams.js'

export type RawRequest = IncomingMessage | Http2ServerRequest
export type RawResponse = ServerResponse | Http2ServerResponse

/** A socket as Node's HTTP/1 server holds it. `parser` becomes `null` once the socket is closed or upgraded. */
export interface ServedSocket extends Socket {
  parser: { incoming: IncomingMessage | null; onIncoming(request: IncomingMessage): number } | null
}

export function isHttp2<Message extends RawRequest | RawResponse>(
  message: Message,
): message is Extract<Message, { stream: unknown }> {
  return (message as Http2ServerRequest).stream?.endAfterHeaders !== undefined
}

/** Whether the request came through Node's HTTP/1 parser, and not from `inject` or a serverless adapter. */
export function isServed(raw: RawRequest): boolean {
  return (raw.socket as ServedSocket | null)?.parser !== undefined
}

export function declaredLength({ headers }: RawRequest): number | undefined {
  const length = Number(headers['content-length'] || Number.NaN)
  return length >= 0 && headers['transfer-encoding'] === undefined ? length : undefined
}

const closeListeners = new WeakMap<Socket, Set<() => void>>()

/** Listens until the returned function is called. Any number of pipelined requests share one real listener. */
export function onSocketClose(socket: Socket, listener: () => void): () => void {
  const listeners = closeListeners.get(socket) ?? new Set()
  if (!closeListeners.has(socket)) {
    closeListeners.set(socket, listeners)
    socket.once('close', () => {
      for (const notify of listeners) notify()
    })
  }
  listeners.add(listener)
  return () => listeners.delete(listener)
}

/** Calls `listener` once, when the response is over for any reason, even if it is over already. */
export function onResponseClose(raw: RawRequest, res: RawResponse, listener: () => void): void {
  if (isHttp2(res) ? res.stream.destroyed : res.destroyed || (isServed(raw) && raw.socket.destroyed)) {
    process.nextTick(listener)
  } else if (isHttp2(res)) {
    // The response to a HEAD request emits nothing if its client leaves before it has ended.
    res.stream.on('close', listener)
    destroyIfStuck(res.stream)
  } else if (res.socket !== null || !isServed(raw)) {
    res.on('close', listener)
  } else {
    // A response that waits behind a pipelined one is not told when its socket closes.
    const notify = (): void => {
      stop()
      res.off('close', notify)
      listener()
    }
    const stop = onSocketClose(raw.socket, notify)
    res.on('close', notify)
  }
}

/**
 * Makes a later `res.destroy()` visible to the client. Fastify calls it without an error. An HTTP/2 stream then ends
 * with NO_ERROR, and an HTTP/1.0 body with a normal close, so the client would take a cut response for whole.
 */
export function breakVisibly(res: RawResponse, error: Error): void {
  const destroy = res.destroy.bind(res)
  const target: { destroy(cause?: Error): unknown } = res
  if (isHttp2(res)) {
    replaceMethod(target, 'destroy', (cause) => destroy(cause ?? error))
  } else if (res.req?.httpVersion === '1.0') {
    replaceMethod(target, 'destroy', (cause) => {
      try {
        res.socket?.resetAndDestroy()
      } catch {
        // Only a plain TCP socket can be reset.
      }
      return destroy(cause)
    })
  }
}

/**
 * Ignores `res.destroy(error)` once the response is complete. Both the plugin and a handler may answer a refusal. If an
 * onSend hook fails on both, Fastify writes the first and destroys the response for the second, which would erase the
 * first. Pinned by the case of mercurius-upload in test/package/stacks.test.ts.
 */
export function keepWholeAnswer(res: RawResponse): void {
  const destroy = res.destroy.bind(res)
  const target: { destroy(cause?: Error): unknown } = res
  replaceMethod(target, 'destroy', (cause) => (cause !== undefined && res.writableEnded ? res : destroy(cause)))
}

/** Wraps `writeHead` so that a status below 400 becomes `status`, even if the app writes to `reply.raw`. */
export function forbidSuccess(res: RawResponse, status: number): void {
  const target = res as { writeHead(code: number, ...rest: unknown[]): unknown }
  const writeHead = target.writeHead.bind(res)
  replaceMethod(target, 'writeHead', (code, ...rest) =>
    code >= 400 ? writeHead(code, ...rest) : writeHead(status, ...rest.filter((part) => typeof part !== 'string')),
  )
}

/** Node and undici undo only `chunked`. With `Transfer-Encoding: gzip, chunked`, the app would get gzip bytes. */
export function unknownTransferCoding(header: string | string[] | undefined): BodyError | undefined {
  if (header === undefined) return undefined
  const codings = String(header).toLowerCase().split(',')
  const other = codings.map((name) => name.trim()).find((name) => !['chunked', 'identity', ''].includes(name))
  if (other === undefined) return undefined
  const subject = `Transfer-Encoding ${quoted(other)}`
  const advice = 'Name the compression in Content-Encoding'
  return bodyError('BODY_UNSUPPORTED_ENCODING', { subject, fault: 'is not supported', advice })
}
