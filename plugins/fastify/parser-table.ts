import type { FastifyInstance, FastifyRequest } from 'fastify'

// Fastify has no public way to ask about a parser. If its table ever changes shape, these answer "nothing special".
// Pinned by test/plugin/parsers.test.ts.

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

let kTable: symbol | undefined

function tableOf(app: FastifyInstance): ParserTable | undefined {
  kTable ??= Object.getOwnPropertySymbols(app).find(({ description }) => description === 'fastify.contentTypeParser')
  const table = kTable && (app as unknown as Record<symbol, ParserTable | undefined>)[kTable]
  return table?.customParsers instanceof Map && Array.isArray(table.parserRegExpList) ? table : undefined
}

/** A parser that was given no limit carries the server's, and a stream parser's has never held. */
function ownLimit(parser: Parser | undefined, serverLimit: number): number {
  return (parser?.asString || parser?.asBuffer) && parser.bodyLimit !== serverLimit ? parser.bodyLimit : Infinity
}

export function hasParserLimits(app: FastifyInstance, serverLimit: number): boolean {
  return [...(tableOf(app)?.customParsers.values() ?? [])].some((parser) => ownLimit(parser, serverLimit) < Infinity)
}

/** The `bodyLimit` of the parser that will get this request. */
export function parserLimit({ server, headers }: FastifyRequest, serverLimit: number): number {
  return ownLimit(tableOf(server)?.getParser(headers['content-type'] ?? ''), serverLimit)
}

export function hasCatchAll(app: FastifyInstance): boolean {
  return tableOf(app)?.customParsers.has('') ?? false
}

/** Fastify tries the newest pattern first. This makes it the last, so that the user's own patterns win. */
export function demoteNewestPattern(app: FastifyInstance): void {
  const patterns = tableOf(app)?.parserRegExpList
  patterns?.push(...patterns.splice(0, 1))
}
