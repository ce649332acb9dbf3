import type { EventEmitter } from 'node:events'
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Readable } from 'node:stream'
import { ignore } from '../bytes.js'
import { BodyError } from '../errors/errors.js'
import { Intake } from './intake.js'
import { intakeOf } from './intercept.js'
import { onSocketClose, type ServedSocket } from './messages.js'

/**
 * Closing a socket that still has bytes coming makes the system reset it, which erases the response at the client.
 * So a connection closes in stages (RFC 9112, section 9.6): half-close, discard, and destroy on a timer.
 *
 * Pinned by test/core/http/linger.test.ts.
 */
export class Http1Intake extends Intake<IncomingMessage, ServerResponse> {
  /** Taken now, as leaving a `for await` over the request clears its `socket`. */
  private readonly socket = this.raw.socket as ServedSocket
  /** True once the connection is set to close after this response. Requests pipelined behind it are then dropped. */
  private sealed = false
  private stopWatchingSocket: (() => void) | undefined = undefined

  protected begin(read: Readable['_read']): void {
    // Marks the request as read. Otherwise Node discards its body without limit (`_dump` in lib/_http_incoming.js).
    read.call(this.raw, 0)
    this.socket.destroySoon = destroySoonUnlessReading
  }

  protected resume(): void {
    this.socket.resume()
  }

  override receive(piece: Buffer): boolean {
    // A piece that fills its whole ArrayBuffer is a copy that Node's parser made, so nothing else refers to its memory.
    return super.receive(piece, piece.length === piece.buffer.byteLength)
  }

  override receiveEnd(): void {
    const { raw, spool } = this
    if ((raw as { upgrade?: boolean }).upgrade && spool.received === 0) this.fail(lostToUpgrade())
    super.receiveEnd()
    if (this.linger !== undefined) this.settle()
  }

  override beforeResponse(closes: boolean): boolean {
    super.beforeResponse(closes)
    if (closes) this.seal()
    return this.sealed
  }

  override get isQueued(): boolean {
    return this.res.socket === null
  }

  override get isDismissed(): boolean {
    return this.sealed || super.isDismissed
  }

  override get isFollowed(): boolean {
    return !this.sealed && (this.socket.parser?.incoming ?? this.raw) !== this.raw
  }

  get isAnsweringEarly(): boolean {
    return !this.arrived && this.res.headersSent
  }

  /**
   * Called when Node wants to close the connection after its last response. Returns true if this intake will do that
   * instead.
   */
  takesOverClose(): boolean {
    if (!this.arrived && this.res.writableFinished) this.seal()
    return this.sealed
  }

  override fail(error: Error): void {
    if (this.spool.failure === undefined && !this.res.headersSent) this.seal()
    super.fail(error)
  }

  protected override responseClosed(): void {
    const socket = this.socket
    if (!this.arrived || this.sealed) {
      if (socket.destroyed) this.socketClosed()
      else this.watchSocket()
    }
    super.responseClosed()
    if (this.linger !== undefined) this.settle()
  }

  protected dropRest(): void {
    if (this.linger !== undefined) this.settle()
  }

  giveUp(): void {
    this.socket.destroy()
  }

  private watchSocket(): void {
    this.beginLinger()
    this.stopWatchingSocket = onSocketClose(this.socket, () => this.socketClosed())
  }

  /** Once the upload has arrived or is not wanted, this returns the connection to keep-alive or starts to close it. */
  private settle(): void {
    const { socket, arrived } = this
    if (!this.responded) return
    // A closing server has already closed its idle connections, and would wait for this one. So there it ends too.
    if (socket.destroyed || (arrived && !this.sealed && (!this.settings.lingers.closing || this.isFollowed))) {
      this.linger?.stop()
      if (arrived) this.stopWatchingSocket?.()
    } else if (this.sealed && (arrived || this.discarding)) {
      socket.end()
    }
  }

  private socketClosed(): void {
    this.linger?.stop()
    if (!this.arrived) this.cut()
  }

  /**
   * Makes this the connection's last request. It does nothing if a later request has begun, as that one must be
   * answered.
   */
  private seal(): void {
    const { parser } = this.socket
    if (parser === null || this.isFollowed) return
    parser.onIncoming = dropRequest
    this.socket.destroySoon = ignore
    this.res.shouldKeepAlive = false
    this.sealed = true
  }
}

/** If the server has an `upgrade` listener, as @fastify/websocket adds, Node ends an Upgrade request at its headers. */
function lostToUpgrade(): BodyError {
  const message = 'The body cannot be read, as its request also asks for an Upgrade. Send it without that header.'
  return new BodyError('BODY_TRUNCATED', message, { received: 0 })
}

function intakeOn({ parser }: ServedSocket): Http1Intake | undefined {
  return intakeOf(parser?.incoming) as Http1Intake | undefined
}

/**
 * When a client breaks off its body, Fastify writes a 400 to the socket, even in the middle of a response. The client
 * could take that text for the rest of the response. So this listener destroys such a socket first.
 */
export function guardBegunResponses(server: EventEmitter): void {
  if (!server.listeners('clientError').includes(onClientError)) server.prependListener('clientError', onClientError)
}

function onClientError(_error: Error, socket: ServedSocket): void {
  if (intakeOn(socket)?.isAnsweringEarly) socket.destroy()
}

function destroySoonUnlessReading(this: ServedSocket): void {
  if (!intakeOn(this)?.takesOverClose()) (Object.getPrototypeOf(this).destroySoon ?? this.end).call(this)
}

function dropRequest(request: IncomingMessage): number {
  Object.assign(request, { upgrade: false }).resume()
  return 0
}
