import type { EventEmitter } from 'node:events'
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Readable } from 'node:stream'
import { ignore } from '../bytes.js'
import { Intake } from './intake.js'
import { receiverOf } from './intercept.js'
import { onSocketClose, type ServedSocket } from './messages.js'

/**
 * Closing a socket that still has bytes coming makes the system reset it, which erases the response at the client.
 * So a connection closes in stages (RFC 9112, section 9.6): half-close, discard, and destroy on a timer.
 *
 * Pinned by test/http/linger.test.ts.
 */
export class Http1Intake extends Intake<IncomingMessage, ServerResponse> {
  /** Taken now, as leaving a `for await` over the request clears its `socket`. */
  private readonly socket = this.raw.socket as ServedSocket
  /** The connection ends with this response, and no request behind this one will run. */
  private sealed = false
  private responded = false
  private stopWatchingSocket: (() => void) | undefined = undefined

  protected begin(read: Readable['_read']): void {
    // A request that was never read is dumped when its response ends, without bound and unseen by `push`.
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
    super.receiveEnd()
    if (this.responded || this.linger !== undefined) this.settle()
  }

  override beforeResponse(closes: boolean): boolean {
    super.beforeResponse(closes)
    if (closes || (this.owesContinue && !this.arrived)) this.seal()
    // Without its 100, Node closes the connection, on which a later request may be running by now.
    if (!this.sealed) this.sendContinue()
    return this.sealed
  }

  override get isQueued(): boolean {
    return this.res.socket === null
  }

  override get isClosing(): boolean {
    return this.sealed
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
    this.responded = true
    if (!this.arrived || this.sealed) {
      if (socket.destroyed) this.socketClosed()
      else this.stopWatchingSocket = onSocketClose(socket, () => this.socketClosed())
    }
    super.responseClosed()
    if (this.sealed) this.settle()
  }

  protected dropRest(): void {
    if (!this.arrived || this.sealed) this.settle()
  }

  /** Once nobody reads any more, the connection either goes back to keep-alive or starts to close. */
  private settle(): void {
    const socket = this.socket
    const { lingering } = this.rules
    if (socket.destroyed || !(this.arrived || this.discarding)) return
    if (this.arrived && !this.sealed) {
      // A closing server has already swept its idle connections, and would wait for this one.
      if (!lingering.closing) this.linger?.stop()
      this.stopWatchingSocket?.()
      return
    }
    this.startLinger().watchIdle()
    if (this.sealed && this.responded) socket.end()
  }

  protected giveUp(): void {
    // A response that is still being written is worth more than the bound, and gets new timers at its end.
    if (this.responded || !this.arrived) this.socket.destroy()
    this.linger = undefined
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

function intakeOn({ parser }: ServedSocket): Http1Intake | undefined {
  return receiverOf(parser?.incoming) as Http1Intake | undefined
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
