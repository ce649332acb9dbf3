import http from 'node:http'
import http2 from 'node:http2'
import https from 'node:https'
import Fastify, { type FastifyInstance } from 'fastify'
import bodyReader, { type BodyReaderOptions } from 'fastify-body-reader'
import { expect, onTestFinished, vi } from 'vitest'
import { connect, type Outgoing, sendHttp1, sendHttp2, sendInjected, TLS, TLS_KEY } from './clients.js'

export const PROTOCOLS = ['http1', 'tls', 'http2', 'inject'] as const
export const SOCKETS = ['http1', 'http2'] as const
export const STREAMED = { config: { body: { parse: false } } }
export const CACHED = { config: { body: { parse: false, cache: true } } }

export interface Setting {
  protocol?: (typeof PROTOCOLS)[number]
  /** With `false`, `setup` registers the plugin or goes without. */
  plugin?: BodyReaderOptions | false
  server?: object
  /** Runs ahead of the plugin. */
  before?: (app: FastifyInstance) => unknown
}

export function eventually(check: () => unknown) {
  return vi.waitFor(check, { timeout: 10_000, interval: 5 })
}

/** Starts a server for one test, which fails if any gauge is left above 0 or Node prints a warning. */
export async function serve(setup: (app: FastifyInstance) => unknown, setting: Setting = {}) {
  const { protocol = 'http1', plugin = {}, server, before } = setting
  const logs = []
  const warnings: Error[] = []
  const onWarning = (warning: Error) => warnings.push(warning)
  process.on('warning', onWarning)
  const app = Fastify({
    logger: { level: 'warn', stream: { write: (line) => logs.push(JSON.parse(line)) } },
    ...(protocol === 'tls' && { https: { ...TLS, pskCallback: () => TLS_KEY } }),
    ...(protocol === 'http2' && { http2: true }),
    ...server,
  })
  const agent =
    protocol === 'tls'
      ? new https.Agent({
          ...TLS,
          keepAlive: true,
          pskCallback: () => ({ psk: TLS_KEY, identity: 'test' }),
          checkServerIdentity: () => undefined,
        })
      : new http.Agent({ keepAlive: true })
  const clients: { destroy(): unknown }[] = [agent]
  const idle = () =>
    eventually(() =>
      expect(
        Object.entries(app.bodyReader.stats()).filter(([name, value]) => name !== 'rejected' && value !== 0),
      ).toEqual([]),
    )
  onTestFinished(async () => {
    for (const client of clients) client.destroy()
    try {
      if (app.hasDecorator('bodyReader')) await idle()
      expect(warnings).toEqual([])
    } finally {
      process.off('warning', onWarning)
      await app.close()
    }
  })

  await before?.(app)
  if (plugin !== false) await app.register(bodyReader, plugin)
  await setup(app)
  const url = await app.listen({ host: '127.0.0.1', port: 0 })
  const port = Number(new URL(url).port)
  const session = protocol === 'http2' ? http2.connect(url) : undefined
  if (session) clients.push(session)

  return {
    app,
    url,
    port,
    logs,
    idle,
    session: session as http2.ClientHttp2Session,
    send(outgoing: Outgoing = {}) {
      if (protocol === 'inject') return sendInjected(app, outgoing)
      return session ? sendHttp2(session, outgoing) : sendHttp1(port, agent, outgoing)
    },
    async connect() {
      const wire = await connect(port)
      clients.push(wire.socket)
      return wire
    },
  }
}

/** A plain upstream for one test. */
export async function serveUpstream(handler: http.RequestListener) {
  const server = http.createServer(handler)
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve))
  onTestFinished(() => {
    server.close()
    server.closeAllConnections()
  })
  return `http://127.0.0.1:${server.address().port}`
}
