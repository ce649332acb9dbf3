import type { FastifyInstance, FastifyRequest, onResponseHookHandler } from 'fastify'

// The questions that Fastify has no public way to answer. If its internals ever change shape, each answer here is
// "nothing special". Pinned by parsers.test.ts, limit.test.ts, rewind.test.ts and rest-hooks.test.ts in
// test/plugin.

interface Parser {
  asString: boolean
  asBuffer: boolean
  bodyLimit: number
}

interface ParserTable {
  customParsers: Map<string, Parser>
  parserRegExpList: RegExp[]
  getParser(contentType: string): Parser | undefined
}

function hiddenKey(holder: object, name: string): symbol | undefined {
  return Object.getOwnPropertySymbols(holder).find(({ description }) => description === `fastify.${name}`)
}

function hidden<T>(holder: object, name: string): T | undefined {
  const key = hiddenKey(holder, name)
  return key && (holder as Record<symbol, T>)[key]
}

type Config = FastifyRequest['routeOptions']['config']

let kContext: symbol | undefined

/** `request.routeOptions.config`, without the object that Fastify builds for each use of `routeOptions`. */
export function configOf(request: FastifyRequest): Config {
  kContext ??= hiddenKey(request, 'context') ?? Symbol('absent')
  return (request as unknown as Record<symbol, { config?: Config }>)[kContext]?.config ?? request.routeOptions.config
}

export type Hook = (...parameters: never[]) => unknown

/** Fastify reads these from a route's context on each request, and skips a kind that is `null`. */
export type HookLists = Record<'onRequest' | 'preParsing' | 'onSend' | 'onResponse', Hook[] | null>

export function hookListsOf(request: FastifyRequest): HookLists | undefined {
  return hidden<HookLists>(request, 'context')
}

/**
 * Adds `hook` after the onResponse hooks of the request's route, and says whether it has any.
 * Adding one to every route would make Fastify watch every response, which is slow.
 */
export function followResponseHooks(request: FastifyRequest, hook: onResponseHookHandler): boolean {
  const hooks = hookListsOf(request)?.onResponse
  return Array.isArray(hooks) && hooks.push(hook) > 0
}

/** The scopes that exist below `app` already, which no onRegister hook will see. */
export function descendantsOf(app: FastifyInstance): FastifyInstance[] {
  return (hidden<FastifyInstance[]>(app, 'children') ?? []).flatMap((child) => [child, ...descendantsOf(child)])
}

function tableOf(app: FastifyInstance): ParserTable | undefined {
  const table = hidden<ParserTable>(app, 'contentTypeParser')
  return table?.customParsers instanceof Map && Array.isArray(table.parserRegExpList) ? table : undefined
}

/** A parser that was given no limit carries the server's, and a stream parser's has never held. */
function ownLimit(parser: Parser | undefined, serverLimit: number): number {
  return (parser?.asString || parser?.asBuffer) && parser.bodyLimit !== serverLimit ? parser.bodyLimit : Infinity
}

/** Gives the `bodyLimit` of the parser for a Content-Type. Absent where no parser has one of its own. */
export function parserLimits(app: FastifyInstance, serverLimit: number): ((type: string) => number) | undefined {
  const table = tableOf(app)
  const parsers = [...(table?.customParsers.values() ?? [])]
  if (parsers.every((parser) => ownLimit(parser, serverLimit) === Infinity)) return undefined
  return (type) => ownLimit(table?.getParser(type), serverLimit)
}

export function hasCatchAll(app: FastifyInstance): boolean {
  return tableOf(app)?.customParsers.has('') ?? false
}

/** Fastify tries the newest pattern first. This makes it the last, so that the user's own patterns win. */
export function demoteNewestPattern(app: FastifyInstance): void {
  const patterns = tableOf(app)?.parserRegExpList
  patterns?.push(...patterns.splice(0, 1))
}
