import type { FastifyInstance } from 'fastify'
import { checkFlag } from '../../../src/core/arguments.js'
import type { JsonSettings } from '../../../src/core/format-settings.js'
import type { LingerTimes } from '../../../src/core/http/linger.js'
import { Admission } from '../../../src/core/limit/admission.js'
import { type Budget, makeBudget } from '../../../src/core/limit/budget.js'
import { SpoolFile } from '../../../src/core/rewind/spool-file.js'
import { type BodyReaderOptions, checkBodyOptions, checkLinger } from './options.js'
import { defaultOptions, type ResolvedOptions, resolveOptions } from './resolve-options.js'
import { type ServerState, serverStateOf } from './server-state.js'

/** One registration of the plugin, which holds for a Fastify instance and its children. */
export interface Scope {
  readonly options: ResolvedOptions
  readonly budget: Budget
  readonly admission: Admission | undefined
  readonly linger: LingerTimes
  readonly parsers: boolean
  readonly json: JsonSettings
  readonly serverLimit: number
  readonly server: ServerState
  readonly isNested: boolean
}

/** A global symbol: if two copies of this package are installed and nested, the outer copy serves both scopes. */
const kScope = Symbol.for('fastify-body-reader.scope')

/**
 * The scope of an instance or a request. Pass the request where possible, as `callNotFound` changes `request.server`.
 */
export function scopeOf(instance: object): Scope {
  return (instance as { [kScope]: Scope })[kScope]
}

const NAME = 'fastify-body-reader: options'

/** Fastify reads the last three from the options of every plugin. */
const OTHER_KEYS = ['spool', 'admission', 'linger', 'parsers', 'prefix', 'logLevel', 'logSerializers']

/** A scope inside another one starts from that one's options. */
export function registerScope(app: FastifyInstance, options: BodyReaderOptions): Scope {
  if (Object.hasOwn(app, kScope)) {
    throw new Error('fastify-body-reader is already registered here. For other options, use config.body or a scope.')
  }
  const outer = scopeOf(app) as Scope | undefined
  const own = checkBodyOptions(options, NAME, OTHER_KEYS)
  const { spool, linger, parsers = outer?.parsers ?? true } = options
  checkFlag(parsers, `${NAME}.parsers`)
  const server = outer?.server ?? serverStateOf(app.server)
  const budget = (spool === undefined && outer?.budget) || makeBudget(spool ?? {}, `${NAME}.spool`, server.usage)
  const admission =
    options.admission === undefined ? outer?.admission : new Admission(options.admission, `${NAME}.admission`)
  if (admission !== undefined) server.admissions.add(admission)

  const { bodyLimit = Infinity, onProtoPoisoning = 'error', onConstructorPoisoning = 'error' } = app.initialConfig
  const scope: Scope = {
    options: resolveOptions(outer?.options ?? defaultOptions(bodyLimit), own, 'scope'),
    budget,
    admission,
    linger: (linger === undefined && outer?.linger) || checkLinger(linger ?? {}, `${NAME}.linger`),
    parsers,
    json: { protoAction: onProtoPoisoning, constructorAction: onConstructorPoisoning },
    serverLimit: bodyLimit,
    server,
    isNested: outer !== undefined,
  }
  app.decorate(kScope, scope)
  app.decorateRequest(kScope, { getter: () => scope })
  return scope
}

/** The default directory is not probed, so that a server with small bodies starts on a read-only system. */
export async function probeSpoolDir(budget: Budget): Promise<void> {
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
