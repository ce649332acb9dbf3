import { executionAsyncResource } from 'node:async_hooks'
import { readFileSync } from 'node:fs'

// A full garbage collection with no tick pending makes `process.nextTick` five times slower for good. Whether the one at
// start-up does so is luck, and worth a tenth of a GET. One tick that is kept spares every server alike.
process.nextTick(() => Object.assign(globalThis, { keptTick: executionAsyncResource() }))

export interface Usage {
  cpuSeconds: number
  peakBytes: number
}

/** Sends a server's ports to its parent, and then answers each message with what the process has used. */
export function reportUsage(ports: number[]): void {
  process.send?.(ports)
  process.on('disconnect', () => process.exit())
  process.on('message', () => {
    const { user, system } = process.cpuUsage()
    // `maxRSS` would start from the memory of the parent.
    const peak = /VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'latin1'))?.[1]
    process.send?.({ cpuSeconds: (user + system) / 1e6, peakBytes: 1024 * Number(peak) } satisfies Usage)
  })
}
