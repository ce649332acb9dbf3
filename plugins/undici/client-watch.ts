import { EventEmitter } from 'node:events'
import { abortWithStatus } from './upstream-errors.js'

interface Response extends EventEmitter {
  readonly destroyed: boolean
  readonly writableEnded: boolean
  /** On HTTP/2, where Node also ends a stream that its client has reset. */
  readonly aborted?: boolean
  readonly req?: object
  readonly socket?: { readonly destroyed: boolean } | null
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
 * The signal of one `forward`. It fires when the app's signal does, or when the client leaves before it has its answer.
 * `request.signal` would not do, as it also fires on a healthy request once its body is read.
 *
 * undici takes an EventEmitter for a signal, which costs far less than an AbortController.
 */
export class ClientWatch extends EventEmitter {
  /** Not `aborted`: undici 8 takes whatever has that property for an AbortSignal. */
  hasFired = false
  reason: unknown = undefined
  readonly stop: () => void

  /** `isAwaitingClient` says whether the call is waiting for the client's own body. */
  constructor(raw: object, given: AbortSignal | undefined, isAwaitingClient: () => boolean) {
    super()
    const response = responseTo(raw)
    const hasLeft = (): boolean => response?.aborted === true || !response?.writableEnded
    const closed = (): void => {
      if (hasLeft()) this.abort(clientLeft())
    }
    const fired = (): void => {
      // If the app's signal is `request.signal`, it hears first of a client that leaves.
      const isGone = response?.aborted || response?.socket?.destroyed
      this.abort(isGone && hasLeft() ? clientLeft() : abortWithStatus(given?.reason, isAwaitingClient()))
    }
    const stop = (): void => {
      response?.off('close', closed)
      given?.removeEventListener('abort', fired)
    }
    this.stop = stop
    if (given?.aborted) fired()
    if (response?.destroyed) closed()
    response?.on('close', closed)
    given?.addEventListener('abort', fired)
  }

  /** Settles as `pending` does, unless this signal fires first. */
  race<T>(pending: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const abort = (): void => reject(this.reason)
      if (this.hasFired) abort()
      this.on('abort', abort)
      pending.then(resolve, reject).finally(() => this.off('abort', abort))
    })
  }

  private abort(reason: unknown): void {
    if (this.hasFired) return
    this.hasFired = true
    this.reason = reason
    this.emit('abort')
  }
}
