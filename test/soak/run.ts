// npm run soak [-- requests [seed]]
import assert from 'node:assert/strict'
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, readdir, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { KB, MB, noise } from '../support/bytes.js'
import { connect, head } from '../support/clients.js'
import { Client } from './client.js'
import { requestFor } from './mix.js'
import { neverRead, shareSlowLink } from './slow-peers.js'

const [REQUESTS = 100_000, SEED = 1] = process.argv.slice(2).map(Number)
const CLIENTS = 32
const WARM_UP = 3000
const HANG = 30_000
/** The heap settles about 3 MB up at any count. A leak of 40 bytes a request would exceed this in a full run. */
const HEAP_SLACK = 6 * MB

const dir = await mkdtemp(join(tmpdir(), 'body-reader-soak-'))
const server = fork(new URL('server.ts', import.meta.url), [dir], {
  execArgv: ['--import', 'tsx', '--expose-gc', '--throw-deprecation'],
})
const exited = once(server, 'exit')
const died = exited.then(() => assert.fail('The server ended by itself'))
const message = async () => (await Promise.race([once(server, 'message'), died]))[0]
const ports = await message()

async function stateOnce(isWanted) {
  for (let tries = 0; ; tries++) {
    server.send('state')
    const state = await message()
    if (isWanted(state)) return state
    assert(tries < 100, `The server did not settle: ${JSON.stringify(state)}`)
    await sleep(100)
  }
}

async function load(first: number, end: number) {
  const tally = {}
  let next = first
  const work = async (client: Client) => {
    while (next < end) {
      const index = next++
      const request = requestFor(SEED, index)
      const about = `Request ${index} (${request.kind}, ${request.path}, HTTP/${request.http2 ? 2 : 1})`
      const watchdog = setTimeout(() => assert.fail(`${about} hangs`), HANG)
      const answer = await client.send(request)
      clearTimeout(watchdog)
      assert([...request.answers, 'BODY_NO_SPACE'].includes(answer), `${about} got: ${answer}`)
      const key = `${request.kind}: ${answer}`
      tally[key] = (tally[key] ?? 0) + 1
    }
    client.close()
  }
  await Promise.race([Promise.all(Array.from({ length: CLIENTS }, () => work(new Client(ports)))), died])
  return tally
}

try {
  const isIdle = ({ gauges }) => gauges.flatMap(Object.values).every((value) => value === 0)
  const { descriptors } = await stateOnce(isIdle)
  const isSettled = (state) => isIdle(state) && state.descriptors <= descriptors
  await load(-WARM_UP, 0)
  const before = await stateOnce(isSettled)
  const [tally] = await Promise.all([load(0, REQUESTS), shareSlowLink(ports[1])])
  // The others wait for admission meanwhile, and no share may be left while the two are still connected.
  await neverRead(ports, () => load(REQUESTS, REQUESTS + 200).then(() => stateOnce(isIdle)))
  const after = await stateOnce((state) => isSettled(state) && state.heapBytes < before.heapBytes + HEAP_SLACK)
  console.table(Object.fromEntries(Object.entries(tally).sort()))
  console.table({ before, after }, ['corrupt', 'descriptors', 'heapBytes'])
  assert.equal(after.corrupt, 0, 'A handler took a damaged body for whole')
  assert((tally['valid: no answer'] ?? 0) <= 2 + REQUESTS / 5000, 'Too many echoes broke for the disk to be the cause')
  assert(tally['valid: accepted'] > REQUESTS / 3, 'Too few requests found room for the run to mean much')

  const wire = await connect(ports[0])
  wire.write(Buffer.concat([Buffer.from(head('POST /twice', { 'content-length': 200 * KB })), noise(100 * KB)]))
  await stateOnce(({ gauges }) => gauges[0].openFiles === 1)
  died.catch(() => {})
  server.kill('SIGKILL')
  await exited
  wire.socket.destroy()
  assert.deepEqual(await readdir(dir), [], 'A killed server left files')
  console.log(`Passed: ${REQUESTS} requests with seed ${SEED}, and a kill in the middle of an upload.`)
} finally {
  died.catch(() => {})
  server.kill('SIGKILL')
  await rm(dir, { recursive: true })
}
