import { readdir, readlink, rm, stat } from 'node:fs/promises'
import { expect, test } from 'vitest'
import { hashAll, KB, MB, noise, sha256, signal } from '../../support/bytes.js'
import { connect, head } from '../../support/clients.js'
import { launch, temporaryDirectory } from '../../support/process.js'
import { CACHED, eventually, serve } from '../../support/serve.js'

const SERVER = 'test/support/refusing-server.ts'
const onLinux = test.runIf(process.platform === 'linux')

/** A server whose requests keep their bodies until `finish` resolves. */
async function holding(spool) {
  const finish = signal()
  let held = 0
  const server = await serve(
    (app) =>
      app.post('/', CACHED, async ({ content }) => {
        await content.bytes()
        held++
        await finish
        return hashAll(content)
      }),
    { plugin: { limit: '1gb', spool } },
  )
  const hold = async (size) => {
    const count = held + 1
    const answer = server.send({ body: noise(size) })
    await eventually(() => expect(held).toBe(count))
    return { answer }
  }
  return { ...server, finish, hold, stats: () => server.app.bodyReader.stats() }
}

test('a body moves to disk past the threshold, or when memory is full', async () => {
  const { hold, stats, finish } = await holding({ threshold: '100kb', memory: '150kb' })
  const requests = [await hold(100 * KB)]
  expect(stats()).toMatchObject({ memoryBytes: 100 * KB, diskBytes: 0, openFiles: 0 })
  requests.push(await hold(60 * KB), await hold(MB))
  expect(stats()).toMatchObject({ memoryBytes: 100 * KB, diskBytes: MB + 60 * KB, openFiles: 2 })
  finish.resolve()
  const answers = await Promise.all(requests.map(({ answer }) => answer))
  expect(answers.map(({ text }) => text)).toEqual([100 * KB, 60 * KB, MB].map((size) => sha256(noise(size))))
})

test('a full disk budget refuses that request alone', async () => {
  const { hold, send, finish } = await holding({ threshold: 0, disk: '1mb' })
  const { answer } = await hold(600 * KB)
  expect(await send({ body: noise(600 * KB) })).toMatchObject({
    status: 503,
    headers: { 'retry-after': '5' },
    json: { code: 'BODY_NO_SPACE' },
  })
  finish.resolve()
  expect((await answer).status).toBe(200)
})

test('a large declared length takes no memory', async () => {
  const { connect, stats } = await holding({})
  const wire = await connect()
  const before = process.memoryUsage().arrayBuffers
  wire.write(`${head('POST /', { 'content-length': 1000 * MB })}abc`)
  await eventually(() => expect(stats()).toMatchObject({ memoryBytes: 3, diskBytes: 0 }))
  expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(MB)
})

test('a directory that has gone is named in the log, and not to the client', async () => {
  const dir = await temporaryDirectory()
  const { send, logs } = await holding({ threshold: 0, dir })
  await rm(dir, { recursive: true })
  const { status, text } = await send({ body: 'abc' })
  expect([status, text.includes('spool.dir'), text.includes(dir)]).toEqual([503, true, false])
  expect(logs[0].cause).toContain(dir)
})

onLinux('a file is private and nameless, so a killed server leaves none', async () => {
  const dir = await temporaryDirectory()
  const { child, port, exited } = await launch(SERVER, { SPOOL_DIR: dir })
  const wire = await connect(port)
  await wire.write(Buffer.concat([Buffer.from(head('POST /cached', { 'content-length': 9 * MB })), noise(3 * MB)]))
  await eventually(async () => {
    const links = (await readdir(`/proc/${child.pid}/fd`)).map((fd) => `/proc/${child.pid}/fd/${fd}`)
    const targets = await Promise.all(links.map((link) => readlink(link)))
    const { mode, nlink } = await stat(links[targets.findIndex((target) => target.startsWith(dir))])
    expect([mode & 0o777, nlink]).toEqual([0o600, 0])
  })
  child.kill('SIGKILL')
  await exited
  wire.socket.destroy()
  expect(await readdir(dir)).toEqual([])
})

async function upload(wire, size) {
  const before = wire.statuses.length
  wire.write(Buffer.concat([Buffer.from(head('POST /cached', { 'content-length': size })), noise(size)]))
  await eventually(() => expect(wire.statuses).toHaveLength(before + 1))
  return wire.statuses.at(-1)
}

onLinux('a disk that takes no more gives 503, and the server goes on', async () => {
  const { port, url } = await launch(SERVER, { TSX_DISABLE_CACHE: '1' }, "trap '' XFSZ; ulimit -f 4096")
  const [full, next] = [await connect(port), await connect(port)]
  expect([await upload(full, 8 * MB), await upload(next, 1.5 * MB)]).toEqual([503, 200])
  await full.until('the disk is full')
  for (const { socket } of [full, next]) socket.destroy()
  await eventually(async () =>
    expect(await (await fetch(`${url}/stats`)).json()).toMatchObject({ diskBytes: 0, openFiles: 0 }),
  )
})

onLinux('with no free descriptor, a large body gives 503 and a small one passes', async () => {
  const { port } = await launch(SERVER, {}, 'ulimit -n 256')
  const wires = []
  for (let count = 0; count < 256; count++) wires.push(await connect(port))
  await wires.at(-1).ended
  expect([await upload(wires[0], 2 * MB), await upload(wires[1], KB)]).toEqual([503, 200])
  await wires[0].until('no file descriptor is free')
  for (const { socket } of wires) socket.destroy()
})

test('closing the server under an upload frees its file', async () => {
  const { app, connect, idle } = await serve((app) => app.post('/', CACHED, (request) => hashAll(request.content)), {
    plugin: { spool: { threshold: 0 } },
    server: { forceCloseConnections: true },
  })
  const wire = await connect()
  wire.write(`${head('POST /', { 'content-length': 9 })}abc`)
  await eventually(() => expect(app.bodyReader.stats().openFiles).toBe(1))
  await app.close()
  await idle()
})
