import type { EventEmitter } from 'node:events'

interface Response extends EventEmitter {
  readonly destroyed: boolean
  readonly writableEnded: boolean
  /** On HTTP/2, where Node also ends a stream that its client has reset. */
  readonly aborted?: boolean
  readonly req?: object
  readonly socket?: { readonly destroyed: boolean } | null
}

export interface ClientWatch {
  readonly signal: AbortSignal
  stop(): void
}

/** 499 is nginx's status for this. No client sees it, and Fastify logs anything under 500 as the client's doing. */
function clientLeft(): Error {
  const error = new Error('The client left before it had its answer.')
  return Object.assign(error, { name: 'AbortError', code: 'ABORT_ERR', statusCode: 499 })
}

/** Node keeps the response that is being written on its socket. Pinned by test/undici/forward.test.ts. */
function responseTo(raw: object): Response | undefined {
  const { stream, socket } = raw as { stream?: Response; socket?: { _httpMessage?: Response | null } | null }
  return stream ?? (socket?._httpMessage?.req === raw ? socket._httpMessage : undefined)
}

/**
 * A signal that follows `given`, and fires if the client leaves before it has its answer. The request's own `close`,
 * and so `request.signal`, also fires on a healthy request once its body is read.
 */
export function watchClient(raw: object, given: AbortSignal | undefined): ClientWatch {
  const response = responseTo(raw)
  const controller = new AbortController()
  const hasLeft = (): boolean => response?.aborted === true || !response?.writableEnded
  const closed = (): void => {
    if (hasLeft()) controller.abort(clientLeft())
  }
  // `request.signal` hears first of a client that leaves.
  const abort = (): void => {
    const isGone = response?.aborted || response?.socket?.destroyed
    controller.abort(isGone && hasLeft() ? clientLeft() : given?.reason)
  }
  if (given?.aborted) abort()
  if (response?.destroyed) closed()
  response?.once('close', closed)
  given?.addEventListener('abort', abort)
  return {
    signal: controller.signal,
    stop(): void {
      response?.off('close', closed)
      given?.removeEventListener('abort', abort)
    },
  }
}
