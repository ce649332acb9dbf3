import type { FastifyReply } from 'fastify'

// What is keeping a body, as bits. The hooks and the error handler that are still ahead of a response hold it too, as
// Fastify runs them even after a client has left.
const RESPONSE = 1
const STEPS_AHEAD = 2
const RESPONSE_HOOKS = 4

export interface Held {
  /** The response has ended, and no handler is running. It may be called again. */
  handlerDone(): void
  /** The last hold is gone. */
  release(): void
}

/** Decides when a request lets go of its bytes. It is told what has happened, and looks at nothing else. */
export class Holds {
  private readonly reply: FastifyReply
  private readonly held: Held
  /** How long to wait for a hook that never calls back. */
  private readonly patience: number
  private holds = RESPONSE | STEPS_AHEAD
  /** `callNotFound` runs one handler inside another. */
  private handlers = 0
  private awaitsReply = false
  private backstop: NodeJS.Timeout | undefined = undefined

  constructor(reply: FastifyReply, held: Held, patience: number) {
    this.reply = reply
    this.held = held
    this.patience = patience
  }

  get isInHandler(): boolean {
    return this.handlers > 0
  }

  get isAtWork(): boolean {
    return this.handlers > 0 && !this.awaitsReply
  }

  get isIdle(): boolean {
    return !this.isAtWork && (this.holds & STEPS_AHEAD) === 0
  }

  handlerBegan(): void {
    this.handlers++
    this.holds &= ~STEPS_AHEAD
  }

  /** After a throw, the error handler is still ahead. */
  handlerEnded(threw: boolean): void {
    this.handlers--
    if (threw) this.holds |= STEPS_AHEAD
    this.review()
  }

  replyAwaited(): void {
    this.awaitsReply = this.handlers > 0
    this.review()
  }

  answered(): void {
    this.letGo(STEPS_AHEAD)
  }

  responseEnded(): void {
    // A reply that was sent settles now, and its handler goes on.
    if (this.reply.sent) this.awaitsReply = false
    this.letGo(RESPONSE)
  }

  hooksBegan(): void {
    this.holds |= RESPONSE_HOOKS
  }

  hooksEnded(): void {
    this.letGo(RESPONSE_HOOKS)
  }

  private letGo(holds: number): void {
    this.holds &= ~holds
    this.review()
  }

  private review(): void {
    if ((this.holds & RESPONSE) !== 0) return
    if (this.backstop !== undefined) clearTimeout(this.backstop)
    // A reply that was not sent before its client left never settles, so a handler that awaits it never returns.
    if (this.isAtWork) return
    this.held.handlerDone()
    if (this.reply.sent) this.holds &= ~STEPS_AHEAD
    if (this.holds === 0) this.held.release()
    else this.backstop = setTimeout(() => this.letGo(this.holds), this.patience).unref()
  }
}
