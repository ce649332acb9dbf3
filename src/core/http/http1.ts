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
  /** The connection ends with this response, and no request behind this one will run. */
  private sealed = false
  private stopWatchingSocket: (() => void) | undefined = undefined

  protected begin(read: Readable['_read']): void {
    // Node discards the body of a request that nobody has read, with no bound and no call of `push`. This counts as a read.
    read.call(this.raw, 0)
    this.socket.destroySoon = destroySoonUnlessReading
  }

  protected resume(): void {
    this.socket.resume()
  }

  override receive(piece: Buffer): boolean {
    // Node's parser makes a copy for each piece, which shows in its having a buffer to itself.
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

  /** Node has ended the last response on a connection. Says whether this intake will close the connection. */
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

  /** Once the upload is off the wire or unwanted, the connection either goes back to keep-alive or starts to close. */
  private settle(): void {
    const { socket, arrived } = this
    if (!this.responded) return
    // A closing server has already swept its idle connections, and would wait for this one.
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

  /** Does nothing if a later request has begun: that one must be answered, and shows that this body is off the wire. */
  private seal(): void {
    const { parser } = this.socket
    if (parser === null || this.isFollowed) return
    parser.onIncoming = dropRequest
    this.socket.destroySoon = ignore
    this.res.shouldKeepAlive = false
    this.sealed = true
  }
}

/** With an `upgrade` listener on the server, as @fastify/websocket adds, Node ends such a request at its headers. */
function lostToUpgrade(): BodyError {
  const message = 'The body cannot be read, as its request also asks for an Upgrade. Send it without that header.'
  return new BodyError('BODY_TRUNCATED', message, { received: 0 })
}

function intakeOn({ parser }: ServedSocket): Http1Intake | undefined {
  return intakeOf(parser?.incoming) as Http1Intake | undefined
}

/**
 * When a client breaks off its body, Fastify writes a 400 to the socket even if a response has begun. Its text
 * could make up that response's Content-Length, so such a socket is destroyed first.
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
