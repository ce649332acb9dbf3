import { readFileSync } from 'node:fs'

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
