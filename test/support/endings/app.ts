import { Readable } from 'node:stream'
import { setTimeout as sleep, setImmediate as turn } from 'node:timers/promises'
import multipart from '@fastify/multipart'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { hashAll, MB, sha256, signal } from '../bytes.js'

export const LIMIT = 2 * MB

/** Each gets the reading that is to follow its reply, and a gate that opens when the draw is over. */
export const HANDLERS = {
  'returns a value': async (_reply, after) => after() && 'ok',
  'returns its reply': async (reply, after) => after() && reply.send('ok'),
  'returns a stream': async (_reply, after) => after() && Readable.from(['o', 'k']),
  'returns parts': async (reply, after) => after() && reply.sendParts('o', 'k'),
  'sends later': async (reply, after) => setTimeout(() => after(reply.send('ok')), 5) && reply,
  'awaits its reply': async (reply, after) => void (await after(await reply.send('ok'))),
  hijacks: async (reply, after) => {
    reply.hijack().raw.writeHead(200, { 'content-length': 2 }).write('o')
    await after()
    reply.raw.end('k')
  },
  throws: async (_reply, after) => after() && Promise.reject(new Error('No')),
  'calls callNotFound': async (reply, after) => after(reply.callNotFound()) && reply,
  'never returns': (_reply, _after, gate) => gate.then(() => 'ok'),
  'works on': async (reply, after, gate) => {
    await after(reply.code(202).send('ok'))
    await gate
  },
  'is timed out': (_reply, _after, gate) => gate.then(() => 'ok'),
}

async function streamOf(request, via) {
  return via === 'multipart' ? (await request.file()).file : via === 'raw' ? request.raw : request.content
}

/** The app of a draw, with the plugin or without. `seen` collects what must never happen. */
export async function buildApp(draw, expected: Buffer, withPlugin: boolean) {
  const [gate, seen] = [signal(), []]
  const app = Fastify({ bodyLimit: LIMIT, ...(draw.protocol === 'http2' && { http2: true }) })

  const read = async (request) => {
    if (draw.amount === 'none') return
    if (draw.via === 'whole') return check(sha256(await request.content.bytes()))
    const source = await streamOf(request, draw.via)
    if (draw.amount === 'all') return check(await hashAll(source))
    await source[Symbol.asyncIterator]().next()
  }
  // A form's file may end cleanly before the body has been checked.
  const mayEnd = draw.checksum !== 'wrong' || draw.via === 'multipart'
  const check = (hash) =>
    (mayEnd && hash === sha256(expected)) || seen.push('A read ended cleanly on other bytes than were sent')

  const handler = async (request, reply) => {
    if (draw.when === 'before') await read(request)
    const done = draw.when === 'retained' ? request.content.retain() : undefined
    if (done) Promise.race([sleep(10).then(() => read(request)), gate]).then(done, done)
    const after = () => Promise.resolve(draw.when === 'after' && read(request).catch(() => {}))
    return HANDLERS[draw.handler](reply, after, gate)
  }

  const setup = async (scope) => {
    const options = {
      timeout: draw.client === 'stalled' ? 100 : 30_000,
      checksum: true,
      linger: { time: 1500, idle: 400 },
      spool: { threshold: '100kb' },
      ...(draw.admission && { admission: { memory: '64kb' } }),
    }
    if (withPlugin) await scope.register(bodyReader, options)
    if (draw.via === 'multipart') await scope.register(multipart, { limits: { fileSize: Infinity } })
    scope.addContentTypeParser('x/unread', (_request, _payload, done) => done(null))
    const hook = async () => {
      await turn()
      if (draw.hookThrows) throw new Error('The hook failed')
    }
    const route = {
      config: { body: { cache: draw.cache } },
      ...(draw.hook && { [draw.hook]: hook }),
      ...(draw.handler === 'is timed out' && { handlerTimeout: 60 }),
    }
    scope.post('/', route, handler)
    scope.post('/next', { config: { body: { timeout: 0 } } }, async ({ body }) => `next:${body.length}`)
    stats = () => scope.bodyReader?.stats()
  }
  let stats: () => object
  await (draw.child ? app.register(setup) : setup(app))
  await app.listen({ host: '127.0.0.1', port: 0 })
  return { app, gate, seen, port: app.server.address().port, stats }
}
