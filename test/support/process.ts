import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, rm } from 'node:fs/promises'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { onTestFinished } from 'vitest'

/** Runs a server script in its own process for one test, and waits for it to print its address. */
export async function launch(script: string, env: Record<string, string> = {}, shellPrefix = '') {
  const args = script.endsWith('.ts') ? ['--import', 'tsx', script] : [script]
  const options = { env: { ...process.env, PORT: '0', ...env }, stdio: ['ignore', 'pipe', 'inherit'] } as const
  const child = shellPrefix
    ? spawn('sh', ['-c', `${shellPrefix}; exec "$@"`, 'sh', process.execPath, ...args], options)
    : spawn(process.execPath, args, options)
  const exited = once(child, 'exit')
  onTestFinished(async () => {
    child.kill('SIGKILL')
    await exited
  })
  const lines: string[] = []
  const url = await new Promise<string>((resolve, reject) => {
    exited.then(() => reject(new Error(`${script} ended before it listened`)))
    createInterface(child.stdout).on('line', (line) => {
      lines.push(line)
      const address = /http:\/\/127\.0\.0\.1:\d+/.exec(line)
      if (address) resolve(address[0])
    })
  })
  return { child, exited, lines, url, port: Number(new URL(url).port) }
}

export async function temporaryDirectory() {
  const path = await mkdtemp(join(tmpdir(), 'body-reader-test-'))
  onTestFinished(() => rm(path, { recursive: true, force: true }))
  return path
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}
