import type { FastifyInstance } from 'fastify'
import { type Budget, makeBudget, Usage } from '../../src/content/budget.js'
import { SpoolFile } from '../../src/content/spool-file.js'
import type { BodyErrorCode } from '../../src/errors.js'
import type { JsonRules } from '../../src/text/json.js'
import { type BodyReaderOptions, type Checked, checkBodyOptions, checkBoolean, checkLinger } from './options.js'
import { Lingering, type LingerRules } from './transport/linger.js'

export interface BodyReaderStats {
  /** Bytes of cached bodies that are in memory. */
  memoryBytes: number
  /** Bytes of bodies that are in temporary files. */
  diskBytes: number
  openFiles: number
  /** Connections that are discarding a body, or closing after a refusal. */
  lingering: number
  /** How often each error has refused a request since the server started. */
  rejected: Partial<Record<BodyErrorCode, number>>
}

/** What all registrations on one server share. */
export class Ledger {
  readonly usage: Usage = new Usage()
  readonly lingering: Lingering = new Lingering()
  readonly rejected: BodyReaderStats['rejected'] = {}

  stats(): BodyReaderStats {
    return { ...this.usage, lingering: this.lingering.all.size, rejected: { ...this.rejected } }
  }
}

/** One registration of the plugin, which holds for a Fastify instance and its children. */
export interface Scope {
  readonly defaults: Checked
  readonly budget: Budget
  readonly linger: LingerRules
  readonly parsers: boolean
  readonly json: JsonRules
  readonly serverLimit: number
  readonly ledger: Ledger
}

export const kScope: unique symbol = Symbol('fastify-body-reader.scope')

export function scopeOf(instance: object): Scope {
  return (instance as { [kScope]: Scope })[kScope]
}

const NAME = 'fastify-body-reader: options'

/** Fastify reads the last three from the options of every plugin. */
const OTHER_KEYS = ['spool', 'linger', 'parsers', 'prefix', 'logLevel', 'logSerializers']

const ledgers = new WeakMap<object, Ledger>()

/** A scope inside another one starts from that one's options. */
export async function makeScope(app: FastifyInstance, options: BodyReaderOptions, outer?: Scope): Promise<Scope> {
  const defaults = { ...outer?.defaults, ...checkBodyOptions(options, NAME, OTHER_KEYS) }
  const { spool, linger, parsers = outer?.parsers ?? true } = options
  checkBoolean(parsers, `${NAME}.parsers`)
  const ledger = ledgers.get(app.server) ?? new Ledger()
  ledgers.set(app.server, ledger)
  const budget = (spool === undefined && outer?.budget) || makeBudget(spool ?? {}, `${NAME}.spool`, ledger.usage)
  if (spool?.dir !== undefined) await probe(budget)

  const { bodyLimit = Infinity, onProtoPoisoning = 'error', onConstructorPoisoning = 'error' } = app.initialConfig
  return {
    defaults,
    budget,
    linger: (linger === undefined && outer?.linger) || checkLinger(linger ?? {}, `${NAME}.linger`),
    parsers,
    json: { protoAction: onProtoPoisoning, constructorAction: onConstructorPoisoning },
    serverLimit: bodyLimit,
    ledger,
  }
}

/** The default directory is not probed, so that a server with small bodies starts on a read-only system. */
async function probe(budget: Budget): Promise<void> {
  const file = new SpoolFile(budget, 0)
  try {
    await file.write([], 0)
  } catch (error) {
    const cause = (error as Error).cause as NodeJS.ErrnoException
    throw new Error(`${NAME}.spool.dir must be a writable directory, and ${budget.dir} is not (${cause.code})`, {
      cause,
    })
  } finally {
    await file.close()
  }
}
