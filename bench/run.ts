// npm run bench [-- [--quick] section ...]. It needs Linux, two cores, wrk, curl and taskset. docs/performance.md has the method.
import { mkdtemp, rm } from 'node:fs/promises'
import { availableParallelism, cpus, tmpdir, totalmem } from 'node:os'
import { join } from 'node:path'
import { IS_QUICK, LOAD_CORES, moveTo, startUpstream } from './harness.js'
import { fairness } from './sections/fairness.js'
import { frames } from './sections/frames.js'
import { growth } from './sections/growth.js'
import { imports } from './sections/imports.js'
import { lines } from './sections/lines.js'
import { mistakes } from './sections/mistakes.js'
import { csv, integers, items, schemas, text } from './sections/parsing.js'
import { scaling } from './sections/scaling.js'
import { size } from './sections/size.js'
import { small } from './sections/small.js'
import { streaming } from './sections/streaming.js'
import { throughput } from './sections/throughput.js'
import { memory } from './sections/uploads.js'

const SECTIONS: Record<string, (dir: string) => Promise<void>> = {
  small,
  streaming,
  frames,
  throughput,
  fairness,
  integers,
  items,
  csv,
  text,
  schemas,
  lines,
  memory,
  mistakes,
  growth,
  scaling,
  imports,
  size,
}

const given = process.argv.slice(2).filter((name) => name !== '--quick')
const names = given.length > 0 ? given : Object.keys(SECTIONS).filter((name) => !IS_QUICK || name !== 'scaling')
if (!names.every((name) => name in SECTIONS)) throw new Error(`The sections are ${Object.keys(SECTIONS).join(', ')}`)
if (availableParallelism() < 2) throw new Error('The benchmark needs two cores: one for servers, and one for load.')

const gibibytes = Math.round(totalmem() / 2 ** 30)
console.log(`Node ${process.version}, ${cpus()[0]?.model}, ${availableParallelism()} cores, ${gibibytes} GiB`)
await moveTo(LOAD_CORES)
const dir = await mkdtemp(join(tmpdir(), 'body-reader-bench-'))
// The servers that are gateways find it by this variable.
const upstream = await startUpstream()
process.env.UPSTREAM = upstream.url
try {
  for (const name of names) await SECTIONS[name]?.(dir)
} finally {
  await upstream.stop()
  await rm(dir, { recursive: true })
}
