// One contender in its own process.
import type { AddressInfo } from 'node:net'
import { CONTENDERS, type Contender } from './servers.js'
import { reportUsage } from './usage.js'

const server = await CONTENDERS[process.argv[2] as Contender]()
server.listen(0, '127.0.0.1', () => reportUsage([(server.address() as AddressInfo).port]))
