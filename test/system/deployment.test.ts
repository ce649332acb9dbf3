import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { chmod, readFile, writeFile } from 'node:fs/promises'
import http from 'node:http'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { MB, noise, sha256 } from '../support/bytes.js'
import { connect, head, sendHttp1 } from '../support/clients.js'
import { freePort, launch, temporaryDirectory } from '../support/process.js'
import { expectReadmeLines } from '../support/readme.js'
import { eventually } from '../support/serve.js'
import { run } from '../support/shell.js'

test('the compose file is valid, with no root user, and a health check for each service', async () => {
  const resolved = await run('docker-compose', ['config'])
  const count = (pattern) => resolved.match(pattern)?.length
  expect((await run('docker-compose', ['config', '--services'])).trim().split('\n').sort()).toEqual([
    'app1',
    'app2',
    'nginx',
  ])
  expect([count(/^ {4}user: (node|['"]101['"])$/gm), count(/^ {4}healthcheck:/gm)]).toEqual([3, 3])
})

/** The compose file's nginx in front of two processes, with only its addresses and directory changed. */
async function deploy() {
  const [dir, port] = [await temporaryDirectory(), await freePort()]
  const replicas = await Promise.all(
    [1, 2].map(async () => launch('examples/server.ts', { SPOOL_DIR: await temporaryDirectory() })),
  )
  const config = (await readFile('examples/nginx.conf', 'utf8'))
    .replaceAll(' /tmp/', ` ${dir}/`)
    .replace('listen 8080', `listen 127.0.0.1:${port}`)
    .replace(/app(\d):3000/g, (_name, number) => `127.0.0.1:${replicas[number - 1].port}`)
  await writeFile(join(dir, 'nginx.conf'), config)
  await chmod(dir, 0o777)
  const nobody = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {}
  const env = { PATH: `${process.env.PATH}:/usr/sbin` }
  const nginx = spawn('nginx', ['-e', 'stderr', '-c', join(dir, 'nginx.conf'), '-g', 'daemon off;'], {
    ...nobody,
    env,
    stdio: 'inherit',
  })
  const exited = once(nginx, 'exit')
  onTestFinished(() => nginx.kill() && exited)
  const url = `http://127.0.0.1:${port}`
  await eventually(async () => expect((await fetch(`${url}/health`)).status).toBe(200))
  const served = () => replicas.map(({ lines }) => lines.filter((line) => line.includes('incoming request')).length)
  return { url, port, replicas, served, send: (outgoing) => sendHttp1(port, new http.Agent(), outgoing) }
}

test("behind nginx, the README's lines give the same, and both replicas serve", async () => {
  const { url, served } = await deploy()
  await expectReadmeLines(url)
  await eventually(() => expect(Math.min(...served())).toBeGreaterThan(0))
})

test.each([false, true])(
  "behind nginx, the route's own refusal and a large echo arrive, chunked: %s",
  async (chunked) => {
    const { send } = await deploy()
    const body = noise(32 * MB)
    for (let round = 0; round < 20; round++)
      expect((await send({ path: '/upload', body, chunked })).json.code).toBe('BODY_TOO_LARGE')
    const echo = await send({ path: '/frame', body, chunked })
    expect(sha256(echo.body)).toBe(sha256(Buffer.concat([Buffer.from(`header:${body.length}\n`), body])))
  },
)

test('on SIGTERM a replica finishes its upload and exits cleanly, and the other takes over', async () => {
  const { port, replicas, served, send } = await deploy()
  const wire = await connect(port)
  onTestFinished(() => void wire.socket.destroy())
  wire.write(`${head('POST /upload', { 'content-length': 6 })}abc`)
  await eventually(() => expect(served()).toContain(1))
  const stopping = replicas[served().indexOf(1)]
  stopping.child.kill('SIGTERM')
  await eventually(() => expect(connect(stopping.port).then(({ socket }) => socket.destroy())).rejects.toThrow())
  wire.write('def')
  await wire.until(sha256('abcdef'))
  expect(await stopping.exited).toEqual([0, null])
  for (let round = 0; round < 4; round++) expect((await send({ path: '/upload', body: 'abc' })).status).toBe(200)
})

test('behind nginx, 600 uploads at once are all answered, and Host keeps its port', async () => {
  const { port, replicas, served } = await deploy()
  const wires = []
  onTestFinished(() => void wires.map(({ socket }) => socket.destroy()))
  for (let count = 0; count < 600; count++) {
    wires.push(await connect(port))
    wires.at(-1).write(`${head('POST /upload', { host: 'test:8080', 'content-length': 6 })}abc`)
  }
  await eventually(() => expect(served()[0] + served()[1]).toBe(600))
  for (const wire of wires) wire.write('def')
  await Promise.all(wires.map((wire) => wire.until(sha256('abcdef'))))
  expect(replicas[0].lines.join()).toContain('"host":"test:8080"')
})
