import { readdir } from 'node:fs/promises'
import { join } from 'node:path'
import { run } from './shell.js'

/** Packs the project into a directory, and gives the path of the tarball. */
export async function packInto(directory: string) {
  await run('npm', ['pack', '--pack-destination', directory])
  return join(
    directory,
    (await readdir(directory)).find((name) => name.endsWith('.tgz')),
  )
}
