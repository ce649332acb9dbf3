// One contender in its own process. It sends its port, and then answers each message with what it has used.
import type { AddressInfo } from 'node:net'
import { CONTENDERS, type Contender } from './servers.js'

const server = await CONTENDERS[process.argv[2] as Contender]()
server.listen(0, '127.0.0.1', () => process.send?.((server.address() as AddressInfo).port))
process.on('message', () => process.send?.(process.resourceUsage()))
process.on('disconnect', () => process.exit())
