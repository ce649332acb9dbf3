import type { Content } from '../../src/api/content.js'
import type { Source } from '../../src/api/reader.js'
import type { Size } from '../../src/core/arguments.js'
import type { Prefix } from './reply/send.js'
import type { BodyOptions } from './routes/options.js'
import type { BodyReaderStats } from './routes/server-state.js'

export type { Prefix } from './reply/send.js'
export type { BodyOptions, BodyReaderOptions } from './routes/options.js'
export type { BodyReaderStats } from './routes/server-state.js'

declare module 'fastify' {
  interface FastifyInstance {
    /**
     * What the plugin knows of the whole server.
     * @example const { diskBytes, rejected } = app.bodyReader.stats()
     */
    bodyReader: {
      /** The gauges and counts of the whole server. */
      stats(): BodyReaderStats
    }
  }

  interface FastifyContextConfig {
    /**
     * How this route takes its body. With `false`, the route is left as Fastify has it.
     * @example app.post('/notes', { config: { body: { limit: '256kb' } } }, async () => 'stored')
     */
    body?: BodyOptions | false
  }

  interface FastifyRequest {
    /**
     * The whole body, to be read in any form. It is empty if the request has none.
     * @example const text = await request.content.text()
     */
    readonly content: Content
    /**
     * Lowers the limit of this request, and never raises it. In the handler it throws if the body is over it.
     * @example if (request.headers['x-plan'] !== 'pro') request.limitBody('1mb')
     */
    limitBody(size: Size): void
    /**
     * The body as sent, where the `rawBody` option is on.
     * @example console.log(request.rawBody?.length)
     */
    rawBody?: string | Buffer
  }

  interface FastifyReply {
    /**
     * Streams the sources in order, with a Content-Length if every size is known.
     * @example app.get('/orders.csv', (_request, reply) => reply.sendParts('id,total\n', rows()))
     */
    sendParts(...sources: Source[]): this
    /**
     * Streams `header` and then `source`. A source of unknown size goes through the spool first.
     * @example app.post('/frame', (request, reply) => reply.sendPrefixed((size) => size + ':', request.content))
     */
    sendPrefixed(header: Prefix, source: Source): this
  }
}
