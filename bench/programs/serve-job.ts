// One job as three apps in one process: stock Fastify, the same again as a control, and the plugin.
import type { AddressInfo } from 'node:net'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { JOBS, type Job } from './jobs.js'
import { reportUsage } from './usage.js'

const { stock, plugin } = JOBS[process.argv[2] as string] as Job
const ports: number[] = []
for (const side of [stock, stock, plugin]) {
  const app = Fastify()
  if (side === plugin) await app.register(bodyReader, { limit: Infinity })
  else app.addContentTypeParser('application/octet-stream', (_request, _payload, done) => done(null))
  await side.before?.(app)
  app.route({
    method: side.schema ? 'POST' : ['GET', 'POST'],
    url: '/',
    schema: side.schema ?? {},
    config: { body: side.body ?? {} },
    handler: side.handler,
  })
  await app.listen({ host: '127.0.0.1', port: 0 })
  ports.push((app.server.address() as AddressInfo).port)
}
reportUsage(ports)
