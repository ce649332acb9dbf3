import type { EventEmitter } from 'node:events'

interface Response extends EventEmitter {
  readonly destroyed: boolean
  readonly writableEnded: boolean
  /** On HTTP/2, where Node also ends a stream that its client has reset. */
  readonly aborted?: boolean
  readonly req?: object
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
export function watchClient(raw: object, given: AbortSignal | undefined): { signal: AbortSignal; stop(): void } {
  const response = responseTo(raw)
  const controller = new AbortController()
  const abort = (): void => controller.abort(given?.reason)
  const closed = (): void => {
    if (response?.aborted || !response?.writableEnded) abort()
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
