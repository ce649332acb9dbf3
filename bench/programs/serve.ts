// One contender in its own process.
import { executionAsyncResource } from 'node:async_hooks'
import type { AddressInfo } from 'node:net'
import { CONTENDERS, type Contender } from './servers.js'
import { reportUsage } from './usage.js'

// A full garbage collection with no tick pending makes `process.nextTick` five times slower for good. Whether the one at
// start-up does so is luck, and worth a tenth of a GET. One tick that is kept spares every contender alike.
process.nextTick(() => Object.assign(globalThis, { keptTick: executionAsyncResource() }))

const server = await CONTENDERS[process.argv[2] as Contender]()
server.listen(0, '127.0.0.1', () => reportUsage([(server.address() as AddressInfo).port]))
