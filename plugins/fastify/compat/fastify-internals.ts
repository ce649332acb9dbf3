import type {
  FastifyInstance,
  FastifyReply,
  FastifyRequest,
  onResponseHookHandler,
  preHandlerHookHandler,
  preParsingHookHandler,
  RouteOptions,
} from 'fastify'
import { replaceMethod } from '../../../src/core/bytes.js'

// Every use of Fastify's internals is in this file. The plugin changes Fastify's tables only at start-up, with two
// exceptions at a route's first request: `instrumentEarlyRoute` and `runFirstAfterValidation`. Pinned by
// test/fastify/compat/fastify-internals.test.ts, and by the tests that each section names.

export interface Parser {
  readonly asString: boolean
  readonly asBuffer: boolean
  readonly bodyLimit: number
  readonly fn: (request: FastifyRequest, body: never, done: (error: Error | null, body?: unknown) => void) => unknown
}

interface ParserTable {
  customParsers: Map<string, Parser>
  parserRegExpList: RegExp[]
  getParser(contentType: string): Parser | undefined
}

interface WithResponseHooks {
  onResponse: onResponseHookHandler[] | null
}

type Handler = RouteOptions['handler']

interface RouteContext extends WithResponseHooks {
  readonly server: FastifyInstance
  handler: Handler
  preParsing: preParsingHookHandler[] | null
  preHandler: preHandlerHookHandler[] | null
  readonly onSend: unknown[] | null
}

/** What Fastify keeps under the symbols of its lib/symbols.js, keyed by each symbol's description. */
interface Hidden {
  children: FastifyInstance[]
  contentTypeParser: ParserTable
  hooks: WithResponseHooks
  context: RouteContext
  '404ContextKey': RouteContext
  acceptedHTTPMethods: { bodywith: Set<string> }
  Reply: { prototype: FastifyReply }
}

/** Each copy of Fastify in a process has its own symbols, so they are looked up on the object at hand. */
function symbolOf(holder: object | null, name: keyof Hidden): symbol | undefined {
  if (holder === null) return undefined
  const key = Object.getOwnPropertySymbols(holder).find(({ description }) => description === `fastify.${name}`)
  return key ?? symbolOf(Object.getPrototypeOf(holder), name)
}

/** The symbol that was found last for each name. Searching for one is too slow to do for each request. */
const lastSymbols = new Map<keyof Hidden, symbol>()

function hidden<Name extends keyof Hidden>(holder: object, name: Name): Hidden[Name] {
  let symbol = lastSymbols.get(name)
  if (symbol === undefined || !(symbol in holder)) {
    symbol = symbolOf(holder, name) ?? Symbol()
    lastSymbols.set(name, symbol)
  }
  return Reflect.get(holder, symbol)
}

const SHAPES: Record<string, (app: FastifyInstance) => boolean> = {
  'child instances': (app) => Array.isArray(hidden(app, 'children')),
  parsers: (app) => {
    const { customParsers, parserRegExpList, getParser } = hidden(app, 'contentTypeParser') ?? {}
    const isParser = (parser: Parser): boolean =>
      [parser.asString, parser.asBuffer, parser.bodyLimit, parser.fn].every((field) => field !== undefined)
    const isTable = typeof customParsers?.values === 'function' && Array.isArray(parserRegExpList)
    return isTable && typeof getParser === 'function' && [...customParsers.values()].every(isParser)
  },
  methods: (app) => typeof hidden(app, 'acceptedHTTPMethods')?.bodywith?.has === 'function',
  hooks: (app) => Array.isArray(hidden(app, 'hooks')?.onResponse),
  'not-found handlers': (app) => {
    const context = hidden(app, '404ContextKey')
    // It is null until Fastify has set its default handler.
    return context === null || context?.onResponse !== undefined
  },
  replies: (app) => {
    const reply = hidden(app, 'Reply')?.prototype
    return typeof reply?.then === 'function' && symbolOf(reply, 'context') !== undefined
  },
}

/** Stops start-up on a Fastify whose internals are not as this file expects. */
export function checkInternals(app: FastifyInstance): void {
  const changed = Object.keys(SHAPES).find((name) => !SHAPES[name]?.(app))
  if (changed === undefined) return
  throw new Error(
    `fastify-body-reader does not work with Fastify ${app.version}, which keeps its ${changed} in an unknown way. ` +
      'Upgrade fastify-body-reader, or use an earlier Fastify.',
  )
}

/** An onRegister hook would miss the instances that were made before the plugin. */
export function descendantsOf(app: FastifyInstance): FastifyInstance[] {
  return hidden(app, 'children').flatMap((child) => [child, ...descendantsOf(child)])
}

/** The methods for which Fastify runs a parser. An app can change them with `addHttpMethod`. */
export function parsedMethodsOf(app: FastifyInstance): ReadonlySet<string> {
  return hidden(app, 'acceptedHTTPMethods').bodywith
}

// Parsers. Fastify tells whether a name is registered, but not which parser takes a type, nor with what options.
// Pinned by test/fastify/parsing/parsers.test.ts.

export interface Parsers {
  readonly all: Parser[]
  readonly hasCatchAll: boolean
  for(contentType: string | undefined): Parser | undefined
}

export function parsersOf(app: FastifyInstance): Parsers {
  const table = hidden(app, 'contentTypeParser')
  return {
    all: [...table.customParsers.values()],
    hasCatchAll: table.customParsers.has(''),
    for: (contentType = '') => table.getParser(contentType),
  }
}

const withStatedLimit = new WeakSet<Parser>()

/**
 * Records which parsers the app gives a `bodyLimit`. Fastify fills in the server's limit for the others, and after that
 * the two cases look alike.
 */
export function noteParserLimits(app: FastifyInstance): void {
  const add = app.addContentTypeParser as (...parts: unknown[]) => FastifyInstance
  replaceMethod(
    app,
    'addContentTypeParser',
    function (this: FastifyInstance, type: unknown, options: unknown, ...rest: unknown[]) {
      const before = parsersOf(this).all
      // Fastify writes its default into the options, which the caller may use again.
      const result = add.call(this, type, typeof options === 'object' ? { ...options } : options, ...rest)
      if ((options as { bodyLimit?: number } | null | undefined)?.bodyLimit) {
        for (const parser of parsersOf(this).all) if (!before.includes(parser)) withStatedLimit.add(parser)
      }
      return result
    },
  )
}

export function statesLimit(parser: Parser): boolean {
  return withStatedLimit.has(parser)
}

// The next two functions edit Fastify's parser table. Removing the app's parsers and adding them again would have the
// same effect, but would repeat Fastify's warnings.

export function replaceParsers(app: FastifyInstance, replace: (parser: Parser, name: string) => Parser): void {
  const { customParsers } = hidden(app, 'contentTypeParser')
  for (const [name, parser] of customParsers) {
    const replacement = replace(parser, name)
    if (statesLimit(parser)) withStatedLimit.add(replacement)
    customParsers.set(name, replacement)
  }
}

/** Moves the parser pattern that was added last to the end of the list, so that the app's patterns are tried first. */
export function demoteNewestPattern(app: FastifyInstance): void {
  const patterns = hidden(app, 'contentTypeParser').parserRegExpList
  patterns.push(...patterns.splice(0, 1))
}

/**
 * Makes Fastify skip the parser. It reads `request.raw.method` once, straight after the last preParsing hook
 * (lib/handle-request.js), and parses nothing for a method that it does not know. So `request.raw` is a Proxy for that
 * one read. A getter on the real object would slow down all of Node's code that touches a request, and hiding the
 * headers fails for QUERY, which must have a type. Pinned by test/fastify/request/stream.test.ts.
 */
export function withoutParser(request: FastifyRequest, proceed: () => void): void {
  const { raw } = request
  const standIn = new Proxy(raw, {
    get(_raw, key): unknown {
      if (key !== 'method') return Reflect.get(raw, key)
      request.raw = raw
      return ''
    },
  })
  request.raw = standIn
  try {
    proceed()
  } finally {
    if (request.raw === standIn) request.raw = raw
  }
}

// onResponse hooks. Fastify has no event for when they are done, so the plugin adds one of its own behind them. It does
// so only on routes that have such hooks: once a route has any, Fastify no longer logs a response that fails. Pinned by
// test/fastify/request/holds.test.ts.

/** The name of the plugin's last hook. Fastify stores a bound copy of a hook, so only the name identifies it. */
const LAST = 'fastify-body-reader: last'

/** The plugin's own hooks and handlers, including its wrappers around the app's. None is wrapped twice. */
const ownOrWrapped = new WeakSet<object>()

function named<Named extends object>(fn: Named, name: string): Named {
  ownOrWrapped.add(fn)
  return Object.defineProperty(fn, 'name', { value: name })
}

/** Wraps each hook so that `ended` is called if it fails, because Fastify then skips the plugin's last hook. */
function watchAll(hooks: onResponseHookHandler[], ended: (request: FastifyRequest) => void): void {
  for (const [index, hook] of hooks.entries()) {
    if (ownOrWrapped.has(hook)) continue
    const watching: onResponseHookHandler = function (request, reply, done) {
      const report = (error?: Error): void => {
        if (error) ended(request)
        done(error)
      }
      try {
        const result = hook.call(this, request, reply, report) as unknown as PromiseLike<unknown> | undefined
        return typeof result?.then === 'function' ? result.then(undefined, (error) => failing(request, error)) : result
      } catch (error) {
        return failing(request, error)
      }
    }
    hooks[index] = named(watching, hook.name)
  }
  function failing(request: FastifyRequest, error: unknown): never {
    ended(request)
    throw error
  }
}

function lastHook(ended: (request: FastifyRequest) => void): onResponseHookHandler {
  return named<onResponseHookHandler>((request, _reply, done) => done(void ended(request)), LAST)
}

/**
 * Calls `ended` after a route's onResponse hooks. It uses a getter because later plugins may still add hooks: Fastify
 * reads `route.onResponse` once all plugins have loaded.
 */
export function followResponseHooks(
  app: FastifyInstance,
  route: RouteOptions,
  ended: (request: FastifyRequest) => void,
): void {
  let own = [route.onResponse ?? []].flat()
  Object.defineProperty(route, 'onResponse', {
    configurable: true,
    enumerable: true,
    get(): onResponseHookHandler[] | undefined {
      const shared = hidden(app, 'hooks').onResponse ?? []
      watchAll(shared, ended)
      watchAll(own, ended)
      return own.length + shared.length > 0 ? [...own, lastHook(ended)] : undefined
    },
    set(hooks: RouteOptions['onResponse']): void {
      own = [hooks ?? []].flat().filter((hook) => hook.name !== LAST)
    },
  })
}

// Routes that no onRoute hook sees. Pinned by test/fastify/request/ending.test.ts.

/** The functions that the plugin adds to each route. */
export interface RouteHooks {
  wrapHandler(handler: Handler): Handler
  beforeParser: preParsingHookHandler
  responseHooksEnded(request: FastifyRequest): void
}

function adoptHandler(context: RouteContext, { wrapHandler }: RouteHooks): boolean {
  if (ownOrWrapped.has(context.handler)) return false
  context.handler = wrapHandler(context.handler)
  ownOrWrapped.add(context.handler)
  return true
}

/** A not-found handler outside the plugin's scope is wrapped too, because `reply.callNotFound()` can lead there. */
export function instrumentNotFoundHandler(app: FastifyInstance, hooks: RouteHooks): void {
  const context = hidden(app, '404ContextKey')
  if (!adoptHandler(context, hooks)) return
  if (context.server.hasDecorator('bodyReader')) context.preParsing?.push(hooks.beforeParser)
  if (context.onResponse === null) return
  watchAll(context.onResponse, hooks.responseHooksEnded)
  context.onResponse.push(lastHook(hooks.responseHooksEnded))
}

/**
 * Wraps the handler of a route that was declared before the plugin. The plugin first sees such a route at a request,
 * when it is too late to change the route's hooks.
 */
export function instrumentEarlyRoute(request: FastifyRequest, hooks: RouteHooks): void {
  adoptHandler(hidden(request, 'context'), hooks)
}

/** Whether the plugin's hook will follow this request's onResponse hooks. */
export function followsResponseHooks(request: FastifyRequest): boolean {
  return hidden(request, 'context').onResponse?.at(-1)?.name.endsWith(LAST) ?? false
}

/**
 * Puts a hook ahead of a route's other preHandler hooks. Fastify runs the app's own ahead of a route's, and a hook on
 * the app would slow down every route. Pinned by test/formats/values/unions.test.ts.
 */
export function runFirstAfterValidation(request: FastifyRequest, hook: preHandlerHookHandler): void {
  const context = hidden(request, 'context')
  if (context.preHandler?.[0] !== hook) context.preHandler = [hook, ...(context.preHandler ?? [])]
}

// Replies. Pinned by test/fastify/request/rewind.test.ts and limit.test.ts.

/** Fastify's own `reply.then`, which the plugin's decorator hides. It is on the last prototype that has a `then`. */
export function stockThen(reply: FastifyReply): FastifyReply['then'] {
  let holder = reply
  while ('then' in Object.getPrototypeOf(holder)) holder = Object.getPrototypeOf(holder)
  return holder.then
}

/** Whether the route has an onSend hook besides the plugin's own. Pinned by test/fastify/reply/responses.test.ts. */
export function hasOtherSendHooks(request: FastifyRequest): boolean {
  return hidden(request, 'context').onSend?.length !== 1
}

export type Send = (payload?: unknown) => FastifyReply

/** Replaces `send` on one reply. Fastify calls it for a handler's result too, before that is serialised for onSend. */
export function interceptSend(reply: FastifyReply, intercept: (payload: unknown, send: Send) => FastifyReply): void {
  const send: Send = reply.send.bind(reply)
  replaceMethod(reply, 'send', (payload?: unknown) => intercept(payload, send))
}

/** Sends an answer unless Fastify is running onError hooks. There `send` throws, and nothing would catch that. */
export function sendUnlessInOnError(reply: FastifyReply, payload: unknown, send: Send = reply.send): FastifyReply {
  try {
    return send.call(reply, payload)
  } catch (error) {
    if ((error as { code?: string }).code === 'FST_ERR_SEND_INSIDE_ONERR') return reply
    throw error
  }
}
