import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { chmod, mkdtemp, readdir, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { vi } from 'vitest'
import { freePort } from './process.js'
import { eventually } from './serve.js'
import { run } from './shell.js'

/** Starts Debian's PostgreSQL, which does not run as root, and sets `DATABASE_URL`. It gives the function that stops it. */
export async function startPostgres() {
  const bin = join('/usr/lib/postgresql', (await readdir('/usr/lib/postgresql')).at(-1), 'bin')
  const [dir, port] = [await mkdtemp(join(tmpdir(), 'body-reader-pg-')), String(await freePort())]
  await chmod(dir, 0o777)
  const options = { cwd: dir, stdio: 'ignore', ...(process.getuid() === 0 && { uid: 65534, gid: 65534 }) }
  await once(
    spawn(`${bin}/initdb`, ['-D', 'data', '-U', 'test', '-A', 'trust', '-E', 'UTF8', '--no-sync'], options),
    'exit',
  )
  const server = spawn(`${bin}/postgres`, ['-D', 'data', '-h', '127.0.0.1', '-p', port, '-k', dir, '-F'], options)
  const exited = once(server, 'exit')
  const stop = () => server.kill('SIGINT') && exited.then(() => rm(dir, { recursive: true }))
  await eventually(() => run(`${bin}/pg_isready`, ['-h', '127.0.0.1', '-p', port]))
  vi.stubEnv('DATABASE_URL', `postgres://test@127.0.0.1:${port}/postgres`)
  return stop
}
