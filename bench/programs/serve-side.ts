// One side of one small job, in its own process. `control` is `stock` again.
import type { AddressInfo } from 'node:net'
import Fastify from 'fastify'
import { SMALL_JOBS } from './small-jobs.js'
import { reportUsage } from './usage.js'

const side = process.argv[2] === 'control' ? 'stock' : (process.argv[2] as string)
const app = Fastify()
await SMALL_JOBS[process.env.JOB as string]?.sides[side]?.(app)
await app.listen({ host: '127.0.0.1', port: 0 })
reportUsage([(app.server.address() as AddressInfo).port])
