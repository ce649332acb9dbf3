import { inspect } from 'node:util'
import type { FastifyReply } from 'fastify'
import { chargeMemory } from '../../src/content/budget.js'
import { type Content, contentOver, type StandIn } from '../../src/content/content.js'
import { bareStore, type Store } from '../../src/content/store.js'
import { decodeText, isPlainUtf8 } from '../../src/text/charset.js'
import type { JsonRules } from '../../src/text/json.js'
import { charsetLabel } from '../../src/text/media-type.js'
import { Exchange, RETAIN_ADVICE } from './exchange.js'
import { Lifetime } from './lifetime.js'
import type { Route } from './route.js'
import { Deadline, type Pace } from './transport/deadline.js'
import { beginHttp1 } from './transport/http1.js'
import type { Intake } from './transport/intake.js'
import { onResponseClose, type RawRequest } from './transport/messages.js'
import { endForListeners, letGo, type Receiver, takeOver } from './transport/takeover.js'

/** A body that does not follow its headers at once is left to an exchange, and to the route's own deadline. */
const AT_ONCE: Pace = { timeout: 1, minRate: 0 }

/**
 * Stands in for an exchange in the commonest case, which needs few of its parts: a body that is known to be within
 * the limit, comes in one piece, is read whole, and gets a response. At anything else it grows into a real exchange,
 * so no failure is handled here. test/plugin/small-body.test.ts holds the two to the same behaviour.
 */
export class SmallBody implements Receiver, StandIn {
  readonly size: number
  readonly lifetime: Lifetime
  /** Once set, this answers for the request. */
  exchange: Exchange | undefined = undefined
  /** Whether the request has passed its onRequest hooks. */
  admitted = false
  arrived = false
  private released = false
  /** Absent until it has come, and again once a caller owns it. */
  private piece: Buffer | undefined = undefined
  /** Text whose UTF-8 is exactly the piece. With it at hand, the piece can be given away. */
  private plainText: string | undefined = undefined
  private charged = 0
  private view: Content | undefined = undefined
  private waiter: { wake: () => void; deadline: Deadline } | undefined = undefined
  private readonly raw: RawRequest
  private readonly reply: FastifyReply
  private readonly route: Route
  /** Taken now, as an exchange takes it, since a hook may change the headers. */
  private readonly type: string | undefined

  constructor(raw: RawRequest, reply: FastifyReply, route: Route, size: number) {
    this.size = size
    this.raw = raw
    this.reply = reply
    this.route = route
    this.type = raw.headers['content-type']
    this.lifetime = new Lifetime(reply, this, route)
    beginHttp1(raw, takeOver(raw, this))
    onResponseClose(raw, reply.raw, () => this.responseEnded())
  }

  get content(): Content {
    this.view ??= contentOver(this)
    return this.view
  }

  get json(): JsonRules {
    return this.route.scope.json
  }

  get pendingIntake(): Intake | undefined {
    return this.arrived ? undefined : this.grow().intake
  }

  receive(piece: Buffer): boolean {
    if (piece.length !== this.size || !chargeMemory(this.route.budget, 0, piece.length)) {
      return this.grow().intake.receive(piece)
    }
    this.piece = piece
    this.charged = piece.length
    return true
  }

  receiveEnd(): void {
    this.arrived = this.charged > 0
    if (this.arrived) this.wake()
    else this.grow().intake.receiveEnd()
  }

  feedRaw(): void {
    this.grow().intake.feedRaw()
  }

  /** Calls `wake` when the body has arrived, or has an exchange. Only the parser waits, so there is room for one. */
  wait(wake: () => void): void {
    this.waiter = { wake, deadline: new Deadline(AT_ONCE, this) }
    this.waiter.deadline.start()
  }

  timedOut(): void {
    this.grow()
  }

  bytes(): Buffer | undefined {
    const { piece, plainText } = this
    if (!this.arrived) return undefined
    if (plainText === undefined) return piece && Buffer.from(piece)
    this.piece = undefined
    return piece ?? Buffer.from(plainText)
  }

  text(): string | undefined {
    const { piece, plainText } = this
    if (!this.arrived || plainText !== undefined || piece === undefined) return plainText
    const label = charsetLabel(this.type)
    const text = decodeText(piece, label)
    if (isPlainUtf8(piece, label)) this.plainText = text
    return text
  }

  store(): Store {
    if (!this.released) return this.grow().store
    const store = bareStore(this.route.budget, this.size, RETAIN_ADVICE)
    void store.release()
    return store
  }

  /** The request's exchange, which is made if need be. A request that is over gets none. */
  toExchange(): Exchange | undefined {
    return this.released ? undefined : this.grow()
  }

  release(): void {
    if (this.exchange !== undefined) {
      this.exchange.release()
      return
    }
    this.released = true
    this.drop()
    letGo(this.raw)
    endForListeners(this.raw)
  }

  /** Keeps the bytes out of a `console.log` of the request. */
  [inspect.custom](): string {
    return '[SmallBody]'
  }

  private grow(): Exchange {
    if (this.exchange !== undefined) return this.exchange
    const { plainText, lifetime, type, size } = this
    const piece = this.piece ?? (plainText && Buffer.from(plainText))
    const backlog = { pieces: piece ? [piece] : [], ended: this.arrived, fromHost: false }
    this.drop()
    this.exchange = new Exchange(this.raw, this.reply, this.route, { lifetime, backlog, type, size })
    this.exchange.admitted = this.admitted
    this.wake()
    return this.exchange
  }

  private responseEnded(): void {
    if (this.exchange === undefined && this.arrived && this.reply.sent) this.lifetime.responseEnded()
    else this.grow()
  }

  private wake(): void {
    const { waiter } = this
    this.waiter = undefined
    waiter?.deadline.stop()
    waiter?.wake()
  }

  private drop(): void {
    this.route.budget.usage.memoryBytes -= this.charged
    this.charged = 0
    this.piece = undefined
    this.plainText = undefined
  }
}
